"""The configuration and the command line of each server."""

import json
import uuid
from pathlib import Path

from deploy.cluster import fetch

HOST = "127.0.0.1"

# The quick compiler and the serial collector start fastest and leave the cores to Python.
JAVA = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Djava.net.preferIPv4Stack=true"]

# Flink's serializers reach into these packages by reflection.
OPENS = [
    f"--add-opens=java.base/{package}=ALL-UNNAMED"
    for package in (
        "java.io",
        "java.lang",
        "java.lang.reflect",
        "java.net",
        "java.nio",
        "java.text",
        "java.time",
        "java.util",
        "java.util.concurrent",
        "java.util.concurrent.atomic",
        "java.util.concurrent.locks",
        "sun.nio.ch",
    )
]


def write_flink_config(folder: Path, ports: dict[str, int], stock: bool) -> None:
    """Writes the one `config.yaml` that the JobManager and the TaskManagers share."""
    (folder / "tmp").mkdir()
    settings = _addresses_and_memory(folder, ports) | ({} if stock else _tuning(folder, ports))
    lines = (f"{key}: {json.dumps(value)}\n" for key, value in settings.items())
    (folder / "config.yaml").write_text("".join(lines))


def _addresses_and_memory(folder: Path, ports: dict[str, int]) -> dict[str, object]:
    return {
        "jobmanager.rpc.address": HOST,
        "jobmanager.rpc.port": ports["rpc"],
        "jobmanager.bind-host": HOST,
        "rest.address": HOST,
        "rest.bind-address": HOST,
        "rest.port": ports["rest"],
        "taskmanager.host": HOST,
        "taskmanager.bind-host": HOST,
        "io.tmp.dirs": str(folder / "tmp"),
        "web.tmpdir": str(folder / "tmp"),
        # Flink's start scripts would derive these, but its Python package has none.
        "taskmanager.cpu.cores": 1,
        "taskmanager.memory.framework.heap.size": "128m",
        "taskmanager.memory.framework.off-heap.size": "128m",
        "taskmanager.memory.task.heap.size": "1920m",
        "taskmanager.memory.task.off-heap.size": "512m",
        "taskmanager.memory.network.min": "256m",
        "taskmanager.memory.network.max": "256m",
        "taskmanager.memory.managed.size": "512m",
        "taskmanager.memory.jvm-metaspace.size": "512m",
        "taskmanager.memory.jvm-overhead.min": "256m",
        "taskmanager.memory.jvm-overhead.max": "256m",
    }


def _tuning(folder: Path, ports: dict[str, int]) -> dict[str, object]:
    return {
        "parallelism.default": 2,
        # The REST API caches its answers for this long, and rounds take well under a second.
        "web.refresh-interval": "100 ms",
        # A dead process refuses its heartbeats, so the time-out can be long enough for a busy one.
        "heartbeat.interval": "1 s",
        "heartbeat.rpc-failure-threshold": 2,
        "heartbeat.timeout": "60 s",
        "pekko.ask.timeout": "60 s",
        # After this period a job that lacks a slot fails at once, not waiting for a replacement.
        "resourcemanager.standalone.start-up-time": "200 d",
        # A quiet minute resets the count: a stream outlives many losses, yet a bug ends its job.
        "restart-strategy.type": "exponential-delay",
        "restart-strategy.exponential-delay.initial-backoff": "2 s",
        "restart-strategy.exponential-delay.max-backoff": "4 s",
        "restart-strategy.exponential-delay.attempts-before-reset-backoff": 3,
        "restart-strategy.exponential-delay.reset-backoff-threshold": "1 min",
        "execution.checkpointing.dir": (folder / "checkpoints").as_uri(),
        "execution.checkpointing.savepoint-dir": (folder / "savepoints").as_uri(),
        # With these, `--runner FlinkRunner --flink_master HOST:PORT` is all that a command needs.
        "ldp-kmeans.job-endpoint": f"{HOST}:{ports['job']}",
        "ldp-kmeans.worker": str(fetch.WORKER),
        "ldp-kmeans.beam-version": fetch.beam_version(),
    }


def _flink(folder: Path, heap: str, main_class: str) -> list[str]:
    jars = [*fetch.FLINK_LIB.glob("flink-dist-*.jar"), *fetch.FLINK_LIB.glob("log4j-*.jar")]
    return [
        *JAVA,
        *OPENS,
        f"-Xmx{heap}",
        f"-Dlog4j.configurationFile={fetch.HERE / 'log4j2.properties'}",
        *("-cp", ":".join(map(str, jars))),
        f"org.apache.flink.runtime.{main_class}",
        *("--configDir", str(folder)),
    ]


def job_manager(folder: Path) -> list[str]:
    return _flink(folder, "1g", "entrypoint.StandaloneSessionClusterEntrypoint")


def task_manager(folder: Path, resource_id: str) -> list[str]:
    command = _flink(folder, "2g", "taskexecutor.TaskManagerRunner")
    return [*command, "-D", f"taskmanager.resource-id={resource_id}"]


def job_server(folder: Path, ports: dict[str, int]) -> list[str]:
    return [
        *JAVA,
        "-Xmx1g",
        f"-Djava.io.tmpdir={folder / 'tmp'}",
        *("-jar", str(fetch.JOB_SERVER_JAR)),
        *("--flink-master", f"{HOST}:{ports['rest']}"),
        *("--flink-conf-dir", str(folder)),
        *("--job-host", HOST),
        *("--job-port", str(ports["job"])),
        *("--artifact-port", "0"),
        *("--expansion-port", "0"),
        *("--artifacts-dir", str(folder / "artifacts")),
    ]


def write_kafka_config(folder: Path, ports: dict[str, int]) -> None:
    """Configures one process as both broker and KRaft controller."""
    broker, controller = f"{HOST}:{ports['kafka']}", f"{HOST}:{ports['controller']}"
    settings = {
        "process.roles": "broker,controller",
        "node.id": 1,
        "listeners": f"PLAINTEXT://{broker},CONTROLLER://{controller}",
        "advertised.listeners": f"PLAINTEXT://{broker}",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": f"1@{controller}",
        "log.dirs": folder / "kafka",
        "num.partitions": 2,
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "transaction.state.log.replication.factor": 1,
        "group.initial.rebalance.delay.ms": 0,
        # Anyone may do anything, until a rule is made for a topic.
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
        # A broker that was killed can come back only when its old session has run out.
        "broker.heartbeat.interval.ms": 1000,
        "broker.session.timeout.ms": 6000,
    }
    lines = (f"{key}={value}\n" for key, value in settings.items())
    (folder / "kafka.properties").write_text("".join(lines))


def _kafka(*arguments: str) -> list[str]:
    return [*JAVA, "-Xmx512m", "-cp", f"{fetch.KAFKA_LIB}/*", *arguments]


def kafka_format(folder: Path) -> list[str]:
    config = str(folder / "kafka.properties")
    return _kafka("kafka.tools.StorageTool", "format", "-c", config, "-t", uuid.uuid4().hex[:22])


def kafka(folder: Path) -> list[str]:
    return _kafka("kafka.Kafka", str(folder / "kafka.properties"))
