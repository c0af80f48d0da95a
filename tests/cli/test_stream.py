import subprocess
import sys
import time
from pathlib import Path

import pytest

from ldp_kmeans import load_model
from ldp_kmeans.pipelines import runner
from ldp_kmeans.server.feeds import FolderFeed
from ldp_kmeans.transforms.streaming import sources
from tests import support
from tests.runs import dead_letters, open_run, respond

HURRIED = ("--window", 1, "--deadline", 0.1, "--until-finished")


def start(run):
    command = [sys.executable, "-m", "ldp_kmeans", "stream", run.path, "--window=1"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_a_live_stream_finishes_a_run_across_a_kill(tmp_path):
    run = open_run(tmp_path, "weighted-centers", 150_000)
    process = start(run)
    try:
        for index in range(len(run.expected_reports)):
            give_up = time.monotonic() + 120
            while not Path(run.round_file(index)).exists():
                assert process.poll() is None and time.monotonic() < give_up
                time.sleep(0.1)
            respond(run)
            if index == 2:
                process.kill()
                process.communicate()
                process = start(run)
        told = process.communicate(timeout=120)[0]
    finally:
        process.kill()
    assert process.returncode == 0 and "3 centres from 150,000 users" in told, told
    assert support.worst_miss(load_model(run.path).centers) < 3
    assert dead_letters(run) == []


def test_a_failing_feed_is_told_and_waited_for(tmp_path, monkeypatch, capsys):
    run = open_run(tmp_path, "one-round")
    respond(run)
    monkeypatch.setattr(sources, "_HEARTBEAT_SECONDS", 0.01)
    read, told = FolderFeed.poll, []

    def poll(feed, position):
        told.append(capsys.readouterr().err)
        if "so the round waits: access denied" not in "".join(told):
            time.sleep(0.05)
            raise PermissionError("access denied")
        return read(feed, position)

    monkeypatch.setattr(FolderFeed, "poll", poll)
    assert support.run("stream", run.path, *HURRIED) == 0
    assert load_model(run.path).users == 30_000


def test_a_run_without_one_report_is_a_failure(tmp_path, capsys):
    run = open_run(tmp_path, "one-round")
    capsys.readouterr()
    assert support.run("stream", run.path, *HURRIED) == 1
    told = capsys.readouterr()
    assert "without one report" in told.err and "centres from" not in told.out


def test_a_job_that_ends_before_its_run_is_a_failure(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(runner, "run", lambda *arguments, **keywords: None)
    assert support.run("stream", open_run(tmp_path).path) == 1
    assert "ended before its run" in capsys.readouterr().err


@pytest.mark.parametrize(
    "flags",
    [("--window", 0), ("--quota", 0), ("--kafka", "127.0.0.1:1"), ("--no_wait_until_finish",)],
)
def test_bad_flags_are_refused(tmp_path, flags):
    assert support.run("stream", open_run(tmp_path).path, *flags) == 2
