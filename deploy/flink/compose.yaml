# Flink on one machine. DATA is a folder that the launcher and the workers both see as /data.
#   export DATA=$PWD/data COMPOSE_FILE=deploy/flink/compose.yaml
#   docker compose up --build --detach
#   docker compose run --rm launcher nightly --config /data/nightly.toml --date yesterday
#
# Flink, the job server and Beam's worker pool all run whatever they are sent, with no
# authentication. Only Flink's dashboard is published, and only on loopback: keep it so.

x-flink: &flink
  image: flink:2.1.3-java17
  environment:
    FLINK_PROPERTIES: |
      jobmanager.rpc.address: jobmanager
      parallelism.default: 2
      execution.checkpointing.dir: file:///checkpoints
      taskmanager.numberOfTaskSlots: 2
      taskmanager.memory.process.size: 4g
      taskmanager.memory.task.off-heap.size: 512m

x-python: &python
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  volumes:
    - ${DATA:?set DATA to the absolute path of the data folder}:/data

services:
  # A new volume belongs to root, and Flink runs as a user of its own.
  checkpoint-folder:
    <<: *flink
    user: root
    entrypoint: [chown, "flink:flink", /checkpoints]
    volumes:
      - checkpoints:/checkpoints

  jobmanager:
    <<: *flink
    command: [jobmanager]
    depends_on:
      checkpoint-folder:
        condition: service_completed_successfully
    volumes:
      - checkpoints:/checkpoints
    ports:
      - 127.0.0.1:8081:8081

  taskmanager:
    <<: *flink
    command: [taskmanager]
    depends_on: [jobmanager]
    volumes:
      - checkpoints:/checkpoints
      - artifacts:/artifacts

  # A TaskManager and its Python workers call each other on localhost.
  worker-pool:
    <<: *python
    command: [--worker_pool]
    network_mode: service:taskmanager

  job-server:
    build:
      context: ../..
      dockerfile: deploy/flink/Dockerfile
    command:
      - --flink-master=localhost:8081
      - --job-host=localhost
      - --job-port=8099
      - --artifacts-dir=/artifacts
    network_mode: service:jobmanager
    volumes:
      - artifacts:/artifacts

  launcher:
    <<: *python
    profiles: [launcher]
    depends_on: [job-server, worker-pool]
    network_mode: service:jobmanager
    working_dir: /data
    entrypoint:
      - sh
      - -c
      - >-
        exec ldp-kmeans "$$@" --runner=FlinkRunner --flink_master=localhost:8081
        --job_endpoint=localhost:8099 --environment_type=EXTERNAL
        --environment_config=localhost:50000 --sdk_location=container
      - launcher

volumes:
  artifacts:
  checkpoints:
