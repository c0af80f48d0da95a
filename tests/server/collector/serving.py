"""A collector in a thread of the test's own process, and what tests send to it."""

import http.client
import queue
import threading
import time
from contextlib import closing, contextmanager
from typing import NamedTuple
from unittest import mock

from benchmarks.collector_load import valid_reports
from ldp_kmeans import storage
from ldp_kmeans.schemas import reports as report_format
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.server.closing import Gathered, close_round
from ldp_kmeans.server.collector import handover, service, watch
from ldp_kmeans.server.collector.desk import Desk
from ldp_kmeans.server.intake import Delivery
from ldp_kmeans.server.run_directory import RunDirectory
from tests import support

SECRET = "0123456789abcdef" * 4


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Collector(NamedTuple):
    port: int
    desk: Desk

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def ask(self, method, path, body=None, headers=None):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, body, headers or {})
            reply = connection.getresponse()
            return Reply(reply.status, reply.headers, reply.read())

    def get(self, path="/v1/round", **headers):
        return self.ask("GET", path, None, {k.replace("_", "-"): v for k, v in headers.items()})

    def post(self, body, token=None):
        return self.ask("POST", "/v1/reports", body, token and {"Authorization": f"Bearer {token}"})

    def round(self):
        return Parameters.from_bytes(self.get().body)


@contextmanager
def serving(run, *flags):
    """`ldp-kmeans serve RUN --no-job`, until the block ends."""
    started, serve = queue.Queue(), service.serve

    def announced(desk, server, listener, **options):
        started.put((Collector(listener.getsockname()[1], desk), server))
        serve(desk, server, listener, **options)

    def command():
        try:
            started.put(support.run("serve", run.path, "--port", 0, "--no-job", *flags))
        finally:
            started.put("it failed")

    thread = threading.Thread(target=command, daemon=True)
    with mock.patch.object(service, "serve", announced):
        thread.start()
        collector, server = started.get(timeout=120)
    try:
        with mock.patch.object(watch, "LOCAL_SECONDS", 0.03):
            yield collector
    finally:
        server.should_exit = True
        assert started.get(timeout=120) == 0


def new_run(folder, name="run", attendance=None, **changes):
    settings = support.settings(**{"users": 2000, "rounds": 2, **changes})
    run = RunDirectory.create(storage.join(str(folder), name), settings, attendance)
    run.publish(run.latest())
    return run


def key_file(folder, key=SECRET + "\n"):
    (folder / "key").write_text(key)
    return folder / "key"


def messages(run, count=1, **changes):
    reports = valid_reports(run, count)
    for name, value in changes.items():
        reports[name] = value
    return list(report_format.encode_each(reports))


def published(run):
    """The reports under RUN/reports/, as messages. Every file must be sound."""
    folder = run.reports_folder
    deliveries = [Delivery.of_file(folder, file, "") for file in storage.list_files(folder)]
    assert not any(delivery.problem for delivery in deliveries)
    return [sent for found in deliveries for sent in report_format.encode_each(found.reports)]


def stored(run):
    handover.collect(run)
    return published(run)


def close_empty(run):
    return close_round(run, run.latest(), Gathered())


def finish_empty(run):
    while close_empty(run).progress.round:
        pass


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return value
