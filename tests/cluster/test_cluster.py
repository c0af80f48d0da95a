"""The cluster itself, apart from any pipeline of the package."""

import signal
import subprocess
import sys

import pytest

from tests.cluster.launching import PATIENCE, until
from tests.sockets import listeners_of

# Each worker leaves a file named after its process group, then holds its bundle open.
WAITING_JOB = """
import os, pathlib, sys, time
import apache_beam as beam

def wait(_, folder):
    import ldp_kmeans
    pathlib.Path(folder, f"group-{os.getpgrp()}").touch()
    while not pathlib.Path(folder, "go").exists():
        time.sleep(0.1)

with beam.Pipeline(argv=sys.argv[2:]) as pipeline:
    pipeline | beam.Create(range(100)) | beam.Reshuffle() | beam.Map(wait, sys.argv[1])
os._exit(0)  # Beam leaves a stream open, on which gRPC now and then deadlocks as Python exits
"""


def test_everything_listens_on_loopback_while_both_task_managers_work(cluster, broker, tmp_path):
    servers = cluster.running() | broker.running()
    idle = len(listeners_of(servers["taskmanager-0"]))
    command = [sys.executable, "-X", "faulthandler", "-c", WAITING_JOB, tmp_path, *cluster.flags()]
    job = subprocess.Popen(command, start_new_session=True)
    try:
        working = {f"group-{servers[name]}" for name in ("taskmanager-0", "taskmanager-1")}
        until(job, lambda: {path.name for path in tmp_path.iterdir()} == working)
        listeners = {name: listeners_of(pid) for name, pid in servers.items()}
        submitter = listeners_of(job.pid)
        (tmp_path / "go").touch()
        assert job.wait(PATIENCE) == 0
    except subprocess.TimeoutExpired:
        job.send_signal(signal.SIGABRT)  # which prints where the launcher's threads stand
        job.wait()
        ids = [manager["id"] for manager in cluster.rest("/taskmanagers")["taskmanagers"]]
        print(*(cluster.rest(f"/taskmanagers/{one}/thread-dump") for one in ids), sep="\n")
        pytest.fail(f"the launcher did not end; Flink has {cluster.rest('/jobs')}")
    finally:
        job.kill()

    assert len(listeners) == 5 and all(listeners.values())
    assert len(listeners["taskmanager-0"]) > idle, "the Fn API ports were not seen"
    assert not submitter
    assert not [(name, a) for name, found in listeners.items() for a in found if not a.is_loopback]


def test_a_killed_task_manager_is_replaced(cluster):
    before = cluster.running()
    cluster.kill_task_manager(0)
    assert "taskmanager-0" not in cluster.running()
    cluster.start_task_managers()
    after = cluster.running()
    assert {name for name in before if before[name] != after[name]} == {"taskmanager-0"}


def test_a_second_start_is_refused(cluster):
    before = cluster.running()
    with pytest.raises(RuntimeError, match="already running"):
        cluster.start()
    assert cluster.running() == before
