"""Runs a standalone Flink cluster, Beam's job server and optionally Kafka, all on loopback."""

import argparse
import contextlib
import http.client
import json
import shutil
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

if not __package__:
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from deploy.cluster import fetch, services
from deploy.cluster.daemon import Daemon
from deploy.cluster.services import HOST

TASK_MANAGERS = ("taskmanager-0", "taskmanager-1")
SERVERS = ("jobmanager", *TASK_MANAGERS, "job-server", "kafka")
ENDED = ("FINISHED", "FAILED", "CANCELED")
START_SECONDS = 180
# Flink drops a slow answer about a job when another client, such as the launcher, also asks.
_OVERTAKEN = b"java.util.concurrent.CancellationException"
_REST_TRIES = 10


class Cluster:
    """One cluster. Its ports, logs and checkpoints are in build/cluster/run/NAME."""

    def __init__(self, name: str = "default") -> None:
        if not name.isidentifier():
            raise ValueError(f"a cluster's name is letters, digits and underscores, not {name!r}")
        self.folder = fetch.HOME / "run" / name
        self.servers = {server: Daemon(self.folder, server) for server in SERVERS}

    @property
    def ports(self) -> dict[str, int]:
        return json.loads((self.folder / "ports.json").read_text())

    @property
    def flink_master(self) -> str:
        return f"{HOST}:{self.ports['rest']}"

    @property
    def kafka(self) -> str:
        """The broker's bootstrap address."""
        return f"{HOST}:{self.ports['kafka']}"

    def flags(self) -> list[str]:
        """The Beam options that send any pipeline here. `ldp-kmeans` needs the first two."""
        if "job-server" not in self.running():
            raise RuntimeError("the cluster is not running")
        return [
            "--runner=FlinkRunner",
            f"--flink_master={self.flink_master}",
            f"--job_endpoint={HOST}:{self.ports['job']}",
            "--environment_type=PROCESS",
            f"--environment_options=process_command={fetch.WORKER}",
        ]

    def running(self) -> dict[str, int]:
        """The process id of each server that is up."""
        return {name: pid for name, server in self.servers.items() if (pid := server.pid)}

    def start(self, kafka: bool = False, *, flink: bool = True, stock: bool = False) -> None:
        """Starts afresh on free ports and returns when jobs can be submitted.

        A `stock` Flink has its defaults, apart from addresses and memory, and no job server.
        """
        if self.running():
            raise RuntimeError("the cluster is already running: stop it first")
        fetch.fetch(kafka)
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        ports = _free_ports("rest", "rpc", "job", "kafka", "controller")
        (self.folder / "ports.json").write_text(json.dumps(ports))
        try:
            if flink:
                self._start_flink(stock)
            if kafka:
                self._format_kafka()
                self.start_kafka()
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """Ends every server. The logs stay until the next start."""
        for server in self.servers.values():
            server.kill()
        shutil.rmtree(self.folder / "tmp", ignore_errors=True)

    def kill_task_manager(self, index: int) -> None:
        """Kills one TaskManager and its Python workers."""
        self.servers[TASK_MANAGERS[index]].kill()

    def start_task_managers(self) -> None:
        """Starts those that are down and waits until the JobManager knows them."""
        running = self.running()
        ids = {
            name: f"{name}-{uuid.uuid4().hex[:6]}" for name in TASK_MANAGERS if name not in running
        }
        for name, resource_id in ids.items():
            self.servers[name].start(services.task_manager(self.folder, resource_id))
        for name, resource_id in ids.items():
            self._wait(name, partial(self._is_registered, resource_id))

    def start_kafka(self) -> None:
        """Starts the broker if it is down, with the messages that it had."""
        if "kafka" not in self.running():
            self.servers["kafka"].start(services.kafka(self.folder))
        self._wait("kafka", lambda: _accepts(self.ports["kafka"]))

    def active_jobs(self) -> list[str]:
        """The ids of the Flink jobs that have not ended."""
        jobs = self.rest("/jobs")["jobs"]
        return [job["id"] for job in jobs if job["status"] not in ENDED]

    def cancel_jobs(self) -> None:
        """Frees the slots. A job outlives the process that submitted it."""
        for job in self.active_jobs():
            # It may have ended by itself meanwhile.
            with contextlib.suppress(OSError):
                self.rest(f"/jobs/{job}", "PATCH")
        self._wait("jobmanager", self._is_idle)

    def rest(self, path: str, method: str = "GET") -> Any:
        """Calls Flink's REST API, for example /jobs/ID/checkpoints."""
        for _ in range(_REST_TRIES):
            connection = http.client.HTTPConnection(self.flink_master, timeout=60)
            with contextlib.closing(connection):
                connection.request(method, path)
                response = connection.getresponse()
                body = response.read()
            if response.status < 300:
                return json.loads(body)
            if method != "GET" or _OVERTAKEN not in body:
                break
        raise OSError(f"{path}: {response.status} {response.reason}: {body[:200]!r}")

    def _is_idle(self) -> bool:
        overview = self.rest("/overview")
        return not self.active_jobs() and overview["slots-available"] == overview["slots-total"]

    def _is_registered(self, resource_id: str) -> bool:
        return any(
            entry["id"] == resource_id for entry in self.rest("/taskmanagers")["taskmanagers"]
        )

    def _start_flink(self, stock: bool) -> None:
        services.write_flink_config(self.folder, self.ports, stock)
        self.servers["jobmanager"].start(services.job_manager(self.folder))
        if not stock:
            self.servers["job-server"].start(services.job_server(self.folder, self.ports))
            self._wait("job-server", lambda: _accepts(self.ports["job"]))
        # A TaskManager that comes too early waits ten seconds before it tries again.
        self._wait("jobmanager", lambda: self.rest("/overview"))
        self.start_task_managers()

    def _format_kafka(self) -> None:
        services.write_kafka_config(self.folder, self.ports)
        done = subprocess.run(services.kafka_format(self.folder), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"Kafka could not format its storage: {done.stdout}{done.stderr}")

    def _wait(self, name: str, ready: Callable[[], object]) -> None:
        server = self.servers[name]
        deadline = time.monotonic() + START_SECONDS
        while time.monotonic() < deadline:
            with contextlib.suppress(OSError):
                if ready():
                    return
            if server.pid is None:
                raise RuntimeError(f"{name} exited: see {server.log}")
            time.sleep(0.3)
        raise RuntimeError(f"{name} was not ready after {START_SECONDS} s: see {server.log}")


def _free_ports(*names: str) -> dict[str, int]:
    # All are held at once, so no two are the same.
    with contextlib.ExitStack() as held:
        return {
            name: held.enter_context(socket.create_server((HOST, 0))).getsockname()[1]
            for name in names
        }


def _accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _describe(cluster: Cluster) -> str:
    running = cluster.running()
    lines = [f"{name:14} pid {pid}" for name, pid in running.items()]
    lines += [f"{name:14} DOWN" for name in SERVERS if name not in {*running, "kafka"}]
    lines += [f"{'logs':14} {cluster.folder}", f"{'web UI':14} http://{cluster.flink_master}"]
    if "kafka" in running:
        lines.append(f"{'Kafka':14} {cluster.kafka}")
    if "job-server" in running:
        flags = f"--runner FlinkRunner --flink_master {cluster.flink_master}"
        lines += ["", "Submit with:", f"{fetch.PYTHON.parent}/ldp-kmeans fit ... {flags}"]
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["fetch", "start", "stop", "status", "flags"])
    parser.add_argument("--kafka", action="store_true", help="fetch or start a Kafka broker too")
    parser.add_argument("--name", default="default", help="tells apart clusters that run at once")
    arguments = parser.parse_args()
    try:
        cluster = Cluster(arguments.name)
        if arguments.command == "fetch":
            fetch.fetch(arguments.kafka)
        elif arguments.command == "start":
            cluster.start(arguments.kafka)
            print(_describe(cluster))
        elif arguments.command == "stop":
            cluster.stop()
        elif arguments.command == "flags":
            print(*cluster.flags())
        elif cluster.running():
            print(_describe(cluster))
        else:
            raise RuntimeError("the cluster is not running")
    except (RuntimeError, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
