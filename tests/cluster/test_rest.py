"""The cluster's REST helper. A real Flink drops an answer too seldom for a test to wait for it."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import repeat

import pytest

from deploy.cluster.cluster import Cluster

# How Flink 2.1's answer begins when a later request has overtaken this one.
DROPPED = (
    500,
    b'{"errors":["Internal server error.","<Exception on server side:\\n'
    b'java.util.concurrent.CancellationException\\n"]}',
)
RUNNING = 200, b'{"state": "RUNNING"}'


@contextmanager
def answering(answers, monkeypatch):
    waiting = iter(answers)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = next(waiting)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(Cluster, "ports", {"rest": server.server_port})
        try:
            yield Cluster("unstarted")
        finally:
            server.shutdown()


def test_a_dropped_answer_is_asked_for_again(monkeypatch):
    with answering([DROPPED, DROPPED, RUNNING], monkeypatch) as cluster:
        assert cluster.rest("/jobs/1") == {"state": "RUNNING"}


@pytest.mark.parametrize(
    ("answers", "cause"),
    [([(500, b"OutOfMemoryError"), RUNNING], "OutOfMemory"), (repeat(DROPPED), "Cancellation")],
    ids=["another error", "dropped every time"],
)
def test_a_failure_that_lasts_is_raised_with_its_cause(monkeypatch, answers, cause):
    with answering(answers, monkeypatch) as cluster, pytest.raises(OSError, match=cause):
        cluster.rest("/jobs/1")
