"""Real processes, killed and overloaded. `make test-collector` runs these; they need Linux."""

import os
import random
import resource
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import confluent_kafka
import pytest

from benchmarks.collector import peak_megabytes
from benchmarks.collector_load import SERVE, post, request, started
from ldp_kmeans import Device, issue_pass, load_model
from ldp_kmeans.schemas.passes import Pass
from ldp_kmeans.schemas.run_files import Attendance
from ldp_kmeans.server import counts, results
from ldp_kmeans.server.run_directory import RunDirectory
from tests import runs, support
from tests.server.collector import serving
from tests.server.collector.serving import SECRET, Collector, key_file, messages, new_run

eventually = partial(serving.eventually, seconds=300)


def serve(run, *flags, **options):
    return started(*SERVE, run.path, "--port", 0, *flags, **options)


def ask(server):
    return Collector(server.port, None)


def job_of(server):
    tasks = Path(f"/proc/{server.process.pid}/task").glob("*/children")
    return next((int(pid) for task in tasks for pid in task.read_text().split()), None)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def counted(run):
    return [record.users for record in run.latest().progress.history]


def acknowledged_by(server, sent, connections=64, seconds=60):
    load = post(server.port, [*map(request, sent)], connections, seconds)
    return {sent[position] for position in load.acknowledged}


def test_kill_9_under_load_again_and_again_loses_no_acknowledged_report(tmp_path):
    run, acknowledged, rng = new_run(tmp_path, users=10**6), set(), random.Random(0)
    with serve(run, "--no-job"):  # it takes the others' journals from under them
        for _ in range(25):
            sent = messages(run, 60_000)
            with serve(run, "--no-job") as victim:
                assert ask(victim).get().status == 200
                requests = [*map(request, sent)]
                threading.Timer(rng.uniform(0.3, 1.5), victim.process.kill).start()
                load = post(victim.port, requests, 128, 60)
                assert victim.process.wait() == -signal.SIGKILL
            assert len(load.acknowledged) < len(sent), "the kill must come under load"
            acknowledged |= {sent[position] for position in load.acknowledged}
        kept = set(serving.stored(run))
    print(f"{len(acknowledged):,} acknowledged, and {len(kept):,} stored")
    assert len(acknowledged) > 2500 and acknowledged <= kept
    assert support.run("advance", run.path) == 0
    assert counted(run) == [len(kept)]


@pytest.fixture(params=["folder", "kafka"])
def feed_flags(request):
    if request.param == "folder":
        yield ()
        return
    host = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = host.list_topics("reports", timeout=60).brokers.values()
    yield "--kafka", f"{broker.host}:{broker.port}", "--topic", "reports"


def test_every_report_acknowledged_as_its_round_closes_is_counted(tmp_path, feed_flags):
    """The senders take no notice that a round is ending, so each seal falls amid their reports."""
    run, acknowledged = new_run(tmp_path, protocol="weighted-centers", rounds=None), []
    with serve(run, "--window", 1, "--quota", 0.1, *feed_flags) as server:
        for index in range(2):
            eventually(lambda index=index: os.path.exists(run.round_file(index)))
            sent, statuses = messages(run, 100_000), Counter()
            for start in range(0, len(sent), 20):
                statuses += post(
                    server.port, [*map(request, sent[start : start + 20])], 4, 60
                ).statuses
                if statuses[410]:
                    break
                time.sleep(0.03)
            assert set(statuses) == {204, 410}
            acknowledged.append(statuses[204])
            eventually(lambda index=index: len(counted(run)) > index)
    for took, count in zip(acknowledged, counted(run)):
        assert took <= count <= took + 20  # a batch that the seal overtook may count all the same


def test_a_killed_job_is_started_again_and_a_killed_collector_leaves_none(tmp_path):
    run = new_run(tmp_path)
    with serve(run, "--window", 1, stderr=subprocess.PIPE) as server:
        before = acknowledged_by(server, messages(run, 10))
        eventually(lambda: counts.last(run, run.latest()).reports == 10)
        os.kill(first := job_of(server), signal.SIGKILL)
        during = acknowledged_by(server, messages(run, 5))
        eventually(lambda: counts.last(run, run.latest()).reports == 15)
        second = job_of(server)
        assert second != first
        assert b"ldp_kmeans_job_failures_total 1" in ask(server).get("/metrics").body
        last = acknowledged_by(server, messages(run, 5))
        server.process.kill()
        eventually(lambda: not is_alive(second), seconds=90)
        assert "starts again" in server.process.stderr.read()

    with serve(run, "--window", 1, "--deadline", 1) as server:
        eventually(lambda: counted(run))
        third = job_of(server)
    assert counted(run)[0] == len(before | during | last) == 20
    assert server.process.returncode == 0 and not is_alive(third)


def test_a_pass_that_answers_two_rounds_counts_once(tmp_path):
    run = new_run(tmp_path, attendance=Attendance(turnout=0.5), users=200)
    tokens = [issue_pass(SECRET, run.run, account) for account in range(400)]
    taken = []
    with serve(run, "--no-job", "--pass-key", key_file(tmp_path)) as server:
        for index, callers in enumerate((tokens[:300], tokens)):
            published = Path(run.round_file(index)).read_bytes()
            eventually(lambda published=published: ask(server).get().body == published)
            sent = [messages(run, ticket=Pass.unverified(token).ticket)[0] for token in callers]
            taken.append(
                len(post(server.port, [*map(request, sent, callers)], 64, 60).acknowledged)
            )
            assert support.run("advance", run.path) == 0
    assert taken == [300, 400] and counted(run) == [300, 100]


def test_serve_goes_from_run_to_run(tmp_path, feed_flags):
    run = first = new_run(tmp_path, protocol="one-round", rounds=None, users=100)
    flags = ("--window", 1, "--next", tmp_path / "runs", "--every", 0, *feed_flags)
    with serve(run, *flags) as server:
        for number in (1, 2):
            assert len(acknowledged_by(server, messages(run, 100))) == 100
            following = tmp_path / "runs" / f"{number:06d}"
            eventually((following / "rounds/000.json").exists)
            assert load_model(run.path).users == 100 and not runs.dead_letters(run)
            assert os.path.exists(run.file("changes.json")) == (run is not first)
            run = RunDirectory.load(str(following))


def test_a_disk_that_fills_in_the_middle_of_a_write_loses_nothing(tmp_path):
    run = new_run(tmp_path)
    sent = messages(run, 3000)
    with serve(run, "--no-job") as server:
        ask(server).get()
        limit = partial(resource.prlimit, server.process.pid, resource.RLIMIT_FSIZE)
        limit((3000, resource.RLIM_INFINITY))
        load = post(server.port, [*map(request, sent)], 100, 60)
        limit((resource.RLIM_INFINITY, resource.RLIM_INFINITY))
        eventually(lambda: ask(server).get("/healthz").status == 200)
        later = acknowledged_by(server, messages(run, 100))
    assert set(load.statuses) == {204, 503} and len(later) == 100
    assert {sent[position] for position in load.acknowledged} | later <= set(serving.stored(run))


def test_memory_stays_bounded_under_clients_that_never_finish_or_never_read(tmp_path):
    run = new_run(tmp_path)
    document = Path(run.round_file(0))
    document.write_bytes(document.read_bytes() + b" " * 20_000_000)
    unfinished = b"POST /v1/reports HTTP/1.1\r\nCookie: " + b"x" * 500_000
    with serve(run, "--no-job") as server, ExitStack() as held:
        ask(server).get()
        before = peak_megabytes(server)
        for sent in [unfinished, b"GET /v1/round HTTP/1.1\r\n\r\n"] * 150:
            connection = socket.create_connection(("127.0.0.1", server.port), timeout=60)
            held.enter_context(connection).sendall(sent)
        assert ask(server).post(*messages(run)).status == 204
        assert peak_megabytes(server) < before + 60


def check_in(url, folder, account, point):
    device = Device(Path(folder, str(account)), max_epsilon=4, budget=4, columns=["y", "x"])
    get_pass = partial(issue_pass, SECRET, account=account)
    return device.check_in(url, point[::-1], get_pass=get_pass, timeout=300)


def check_in_each(url, folder, points):
    with ThreadPoolExecutor(4) as pool:
        return dict(zip(points, pool.map(partial(check_in, url, folder), points, points.values())))


def test_20000_real_devices_finish_a_run(tmp_path):
    run = new_run(tmp_path, users=20_000, rounds=3, seed=None)
    points, outcomes = support.blobs(20_000), Counter()
    waiting = random.sample(range(20_000), 20_000)
    flags = ("--quota", 1, "--window", 1, "--pass-key", key_file(tmp_path))
    with (
        serve(run, *flags) as server,
        tempfile.TemporaryDirectory(dir="/dev/shm") as memories,  # spares the disk 100,000 syncs
        ProcessPoolExecutor(2, get_context("fork")) as pool,
    ):
        while not results.is_finished(run.path):
            closed = len(counted(run))
            halves = [{n: points[n] for n in waiting[start::2]} for start in range(2)]
            first, second = pool.map(partial(check_in_each, server.url, memories), halves)
            heard = first | second
            waiting = [account for account in waiting if heard[account] == "not-asked"]
            outcomes += Counter(outcome for outcome in heard.values() if outcome != "not-asked")
            eventually(
                lambda closed=closed: len(counted(run)) > closed or results.is_finished(run.path)
            )
    model = load_model(run.path)
    print(f"{outcomes}; by round {counted(run)}; missed by {support.worst_miss(model.centers):.2f}")
    assert model.users == outcomes["sent"] > 19_000 and not outcomes["late"]
    assert support.worst_miss(model.centers) < 3
