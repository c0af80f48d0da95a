"""Starting servers and commands, and waiting for them."""

import subprocess
import sys
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka.admin import AdminClient, NewTopic

from deploy.cluster.cluster import Cluster

PATIENCE = 600  # seconds; only there so that a hang ends


@contextmanager
def started(name, **how):
    cluster = Cluster(name)
    cluster.stop()  # a run that was killed leaves its servers behind
    cluster.start(**how)
    try:
        yield cluster
    finally:
        cluster.stop()


@contextmanager
def running(command, status=0, **how):
    """Leaving the block waits for the command to exit with `status`."""
    process = subprocess.Popen([*map(str, command)], **how)
    try:
        yield process
        assert process.wait(PATIENCE) == status
    finally:
        process.terminate()  # so that it takes its job and its job server along
        process.wait(PATIENCE)


def launched(*words, **how):
    return running([sys.executable, "-m", "ldp_kmeans", *words], **how)


def until(process, condition):
    give_up = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert process.poll() is None and time.monotonic() < give_up
        time.sleep(0.1)
    return found


def until_open(process, run, index):
    until(process, Path(run.round_file(index)).exists)


def main_job(process, cluster):
    """Flink's id for the job that follows the command's trial job."""

    def found():
        for job in cluster.active_jobs():
            steps = [step["name"] for step in cluster.rest(f"/jobs/{job}")["vertices"]]
            if steps and not any("Trial" in step for step in steps):
                return job

    return until(process, found)


def admin_of(broker):
    return AdminClient({"bootstrap.servers": broker.kafka, "log_level": 0})


def new_topic(broker, partitions):
    """Its name, once every partition has a leader."""
    admin, name = admin_of(broker), f"reports-{uuid.uuid4().hex[:8]}"
    admin.create_topics([NewTopic(name, partitions)], request_timeout=PATIENCE)[name].result()
    give_up = time.monotonic() + PATIENCE
    while True:
        found = admin.list_topics(name, timeout=PATIENCE).topics[name].partitions.values()
        if sum(partition.leader >= 0 for partition in found) == partitions:
            return name
        assert time.monotonic() < give_up
        time.sleep(0.1)
