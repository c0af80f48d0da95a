# A Beam worker with ldp-kmeans installed. With `--entrypoint ldp-kmeans` it is the command too.
#   docker build --file deploy/Dockerfile --tag ldp-kmeans .
# Add `--build-arg BEAM_EXTRAS=gcp` for Dataflow and gs://, or `aws` for s3://.

# Launcher, workers and Flink's job server must have one version of Beam.
ARG BEAM_VERSION=2.77.0

FROM apache/beam_python3.11_sdk:${BEAM_VERSION} AS beam

FROM python:3.11-slim
ARG BEAM_VERSION
ARG BEAM_EXTRAS=""
COPY --from=beam /opt/apache/beam /opt/apache/beam
COPY . /src
RUN pip install --no-cache-dir "apache-beam[${BEAM_EXTRAS}]==${BEAM_VERSION}" "/src[kafka,serve]"

# Beam starts a process for each core, and need not build an environment for each.
ENV OPENBLAS_NUM_THREADS=1 RUN_PYTHON_SDK_IN_DEFAULT_ENVIRONMENT=1
ENTRYPOINT ["/opt/apache/beam/boot"]
