"""Limits on a connection's time and size, which uvicorn leaves to a proxy in front of it."""

import asyncio
import time
from http import HTTPStatus
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from ldp_kmeans.schemas.reports import MAX_REPORT_BYTES
from ldp_kmeans.server.collector import rejections
from ldp_kmeans.server.collector.rejections import Rejection

MAX_CONNECTIONS = 4096
MAX_REQUEST_BYTES = 16 << 10  # headers and all; a pass under RSA has about 500 bytes
REQUEST_SECONDS = 5.0  # for a whole request to arrive
STALL_SECONDS = 60.0  # for an answer to make any progress
_LINGER_SECONDS = 2.0
_MAX_PIPELINED = 64
_CHECKS_PER_LIMIT = 5


class GuardedConnection(HttpToolsProtocol):
    """Uvicorn's connection, less the client's address. Each rejection goes to the app's `count`."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self.client = None
        self._received, self._in_body, self._rejected = 0, False, False
        self._cycles: list[RequestResponseCycle] = []  # the latest request, and unanswered ones
        self._await_request()
        self._timer = self.loop.call_later(REQUEST_SECONDS / _CHECKS_PER_LIMIT, self._check_time)
        if len(self.connections) > MAX_CONNECTIONS:
            self._reject(rejections.BUSY)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        self._abandon_requests()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._rejected:
            return
        if not self._reading:
            self._await_request()
        room = MAX_REQUEST_BYTES - self._received
        self._received += len(data)
        super().data_received(data[:room])
        if len(data) > room:
            self._reject(rejections.TOO_LARGE if self._in_body else rejections.HEADERS_TOO_LARGE)

    def on_message_begin(self) -> None:
        if not self._reading:  # it came in one piece with the end of the request before
            self._await_request()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        for name, value in self.headers:
            if name == b"content-length" and int(value) > MAX_REPORT_BYTES:
                self._reject(rejections.TOO_LARGE)
                raise asyncio.InvalidStateError  # the one way to stop the parser
        if len(self.pipeline) >= _MAX_PIPELINED:
            self.transport.abort()
            raise asyncio.InvalidStateError
        super().on_headers_complete()
        self._cycles = [old for old in self._cycles if not old.response_complete] + [self.cycle]
        self._in_body = True

    def on_message_complete(self) -> None:
        self._received, self._in_body, self._reading = 0, False, False
        self._expires = time.monotonic() + STALL_SECONDS
        super().on_message_complete()

    def resume_writing(self) -> None:
        if not (self._reading or self._rejected):
            self._expires = time.monotonic() + STALL_SECONDS
        super().resume_writing()

    def send_400_response(self, msg: str) -> None:
        self._reject(rejections.NOT_HTTP)

    def timeout_keep_alive_handler(self) -> None:
        if not self._reading:
            super().timeout_keep_alive_handler()

    def _await_request(self) -> None:
        self._reading, self._expires = True, time.monotonic() + REQUEST_SECONDS

    def _check_time(self) -> None:
        self._timer = self.loop.call_later(REQUEST_SECONDS / _CHECKS_PER_LIMIT, self._check_time)
        if time.monotonic() < self._expires:
            return
        if self._reading and not self._rejected:
            self._reject(rejections.TOO_SLOW)
        else:
            self.transport.abort()

    def _reject(self, rejection: Rejection) -> None:
        """Answers, then discards input for a while: closing at once could reset the answer away."""
        if self._rejected or self.transport.is_closing():
            return
        self._rejected, self._expires = True, time.monotonic() + _LINGER_SECONDS
        cycle = self.cycle
        answering = (
            cycle and cycle.response_started and (self._in_body or not cycle.response_complete)
        )
        self._abandon_requests()
        if not answering:
            self.app_state["count"](rejection)
            self.transport.write(_response(rejection))
        self.flow.resume_reading()
        self.transport.write_eof()

    def _abandon_requests(self) -> None:
        """Uvicorn tells only the last of pipelined requests, and the others would log errors."""
        for cycle in self._cycles:
            cycle.disconnected = True
            cycle.message_event.set()


def _response(rejection: Rejection) -> bytes:
    headers = {**rejection.headers, "content-length": len(rejection.body), "connection": "close"}
    lines = [f"HTTP/1.1 {rejection.status} {HTTPStatus(rejection.status).phrase}"]
    lines += [f"{name}: {value}" for name, value in headers.items()]
    return "\r\n".join([*lines, "", ""]).encode() + rejection.body
