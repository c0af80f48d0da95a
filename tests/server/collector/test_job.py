import asyncio
import os
import sys
from pathlib import Path

import pytest

from ldp_kmeans.server.collector import job as jobs
from ldp_kmeans.server.collector.job import Job


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(jobs, "_FIRST_PAUSE", 0.001)


def script(code):
    return lambda path: [sys.executable, "-S", "-c", f"import os, sys; os.chdir({path!r}); {code}"]


def test_a_job_is_started_again_until_there_is_a_result(tmp_path):
    fifth_time = "n = len(os.listdir()); open('report.json' if n == 4 else str(n), 'w'); exit(1)"
    health = []
    job = Job(
        script(f"from sys import exit; {fifth_time}"), lambda _: health.append(job.is_failing)
    )
    asyncio.run(job.see_through(str(tmp_path)))
    assert health == [False, False, True, True]
    assert (job.failures, job.is_failing) == (4, False)


def test_a_job_that_was_only_submitted_is_not_submitted_again(tmp_path):
    asyncio.run(Job(script("os.mkdir('submitted')"), pytest.fail).see_through(str(tmp_path)))
    assert os.listdir(tmp_path) == ["submitted"]


@pytest.mark.parametrize("waiting", ["sys.stdin.read()", "import time; time.sleep(600)"])
def test_a_job_is_stopped_with_the_collector_even_if_it_will_not_listen(
    tmp_path, monkeypatch, waiting
):
    monkeypatch.setattr(jobs, "STOP_SECONDS", 0.3)
    job = Job(script(f"os.mkdir(str(os.getpid())); {waiting}"), pytest.fail)

    async def start_and_stop():
        task = asyncio.create_task(job.see_through(str(tmp_path)))
        while not os.listdir(tmp_path):
            await asyncio.sleep(0.01)
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)

    asyncio.run(start_and_stop())
    (pid,) = Path(tmp_path).iterdir()
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid.name), 0)
