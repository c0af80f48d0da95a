# A collector on one machine. DATA is a folder that holds bounds.json, and that keeps the runs.
#   export DATA=$PWD/data COMPOSE_FILE=deploy/collector/compose.yaml
#   docker compose run --build --rm collector open /data/run --k 8 --epsilon 4 --users 100000 \
#       --bounds /data/bounds.json --rounds 4 --turnout 0.5 --period 1d
#   docker compose up --detach
#
# The port is published on loopback only. Let a proxy that ends TLS pass on /v1/, and nothing else.

services:
  collector:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    entrypoint: [ldp-kmeans]
    command: [serve, /data/run, --host=0.0.0.0, --port=8080, --next=/data/runs, --every=1w]
    init: true
    restart: unless-stopped
    stop_grace_period: 90s
    ports:
      - 127.0.0.1:8080:8080
    volumes:
      - ${DATA:?set DATA to the absolute path of the data folder}:/data
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8080/healthz", timeout=5)
      interval: 30s
      start_period: 60s
