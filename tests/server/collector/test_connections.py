import contextlib
import http.client
import logging
import re
import select
import socket

import pytest

from ldp_kmeans.server.collector import connections
from tests.server.collector.serving import messages, new_run, serving

POST = b"POST /v1/reports HTTP/1.1\r\nHost: x\r\n"
CHUNKED = POST + b"Transfer-Encoding: chunked\r\n\r\n"
HEALTH = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"


@pytest.fixture(scope="module")
def collector(tmp_path_factory):
    with serving(new_run(tmp_path_factory.mktemp("connections"))) as running:
        yield running


def connect(collector):
    return socket.create_connection(("127.0.0.1", collector.port), timeout=30)


def statuses(connection):
    """Of all answers until the collector hangs up."""
    received = b"".join(iter(lambda: connection.recv(1 << 16), b""))
    return [int(status) for status in re.findall(rb"HTTP/1.1 (\d+)", received)]


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (b"\x16\x03\x01 not HTTP\r\n\r\n", 400),
        (POST + b"Content-Length: -1\r\n\r\n", 400),
        (POST + b"Content-Length: 999999999999\r\n\r\n", 413),
        (POST + b"Connection: close\r\nContent-Length: 4000000\r\n\r\n" + bytes(4_000_000), 413),
        (CHUNKED + b"100000\r\n" + bytes(0x100000), 413),
        (POST + b"Cookie: " + b"x" * 1_000_000, 431),
        (POST + b"a: b\r\n" * 10_000, 431),
        (b"GET /" + b"x" * 60_000, 431),
    ],
    ids=range(8),
)
def test_an_oversized_or_malformed_request_gets_its_answer(collector, request_, status):
    with connect(collector) as connection:
        connection.sendall(request_)
        assert statuses(connection) == [status]


@pytest.mark.parametrize(
    ("start", "drip"),
    [
        (b"", b""),
        (POST + b"Cookie: ", b"x"),
        (POST + b"Content-Length: 20\r\n\r\nabc", b""),
        (HEALTH, b"\r\n"),
        (HEALTH + POST, b""),
    ],
    ids=range(5),
)
def test_a_slow_request_gets_408_however_it_drips(collector, monkeypatch, start, drip):
    monkeypatch.setattr(connections, "REQUEST_SECONDS", 1)
    with connect(collector) as connection:
        connection.sendall(start)
        if start.startswith(HEALTH):
            reply = http.client.HTTPResponse(connection)
            reply.begin()
            assert reply.status == 200 and reply.read()
        for _ in range(300):
            connection.sendall(drip)
            if select.select([connection], [], [], 0.1)[0]:
                break
        else:
            pytest.fail("the drip kept the connection open")
        assert statuses(connection) == [408]


def test_a_connection_serves_more_than_one_requests_worth_of_bytes(collector):
    (message,) = messages(collector.desk.watch.sight.offer.run)
    request = POST + b"Cookie: %s\r\nContent-Length: %d\r\n\r\n" % (b"x" * 8000, len(message))
    with connect(collector) as connection:
        for _ in range(5):
            connection.sendall(request + message)
            assert connection.recv(1000).startswith(b"HTTP/1.1 204")


def test_a_flood_of_pipelined_requests_is_dropped(collector):
    with connect(collector) as connection, contextlib.suppress(ConnectionResetError):
        connection.sendall(HEALTH * 100)
        assert statuses(connection) == []


def test_requests_before_a_malformed_one_log_no_error(collector, monkeypatch):
    errors = []
    monkeypatch.setattr(
        logging.getLogger("uvicorn.error"), "error", lambda *a, **_: errors.append(a)
    )
    with connect(collector) as connection:
        connection.sendall(HEALTH * 2 + b"\x16\r\n\r\n")
        assert statuses(connection) == [400]
    assert collector.get().status == 200 and not errors


def test_connections_past_the_limit_get_503(collector, monkeypatch):
    with connect(collector) as held:
        held.sendall(HEALTH)
        held.recv(1000)
        monkeypatch.setattr(connections, "MAX_CONNECTIONS", 1)
        reply = collector.get()
    assert reply.status == 503 and reply.headers["Retry-After"]
