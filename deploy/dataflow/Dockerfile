# The Flex Template's launcher: the worker image, built with BEAM_EXTRAS=gcp, and Google's starter.
ARG WORKER_IMAGE=ldp-kmeans:0.2.0
ARG STARTER_TAG=latest

FROM gcr.io/dataflow-templates-base/python311-template-launcher-base:${STARTER_TAG} AS starter

FROM ${WORKER_IMAGE}
ARG WORKER_IMAGE
COPY --from=starter /opt/google/dataflow/python_template_launcher /opt/google/dataflow/
COPY deploy/dataflow/launcher.py deploy/dataflow/metadata.json /template/
ENV FLEX_TEMPLATE_PYTHON_PY_FILE=/template/launcher.py LDP_KMEANS_WORKER_IMAGE=${WORKER_IMAGE}
ENTRYPOINT ["/opt/google/dataflow/python_template_launcher"]
