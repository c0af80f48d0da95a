"""A device's two requests to a collector, with retries. It needs the standard library only."""

import http.client
import math
import random
import time
import urllib.parse
import urllib.request
from email.message import Message
from email.utils import parsedate_to_datetime
from typing import NamedTuple

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.passes import REQUIRED_HEADER

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0  # seconds
_SILENCE_SECONDS = 20.0  # after which a request is given up, and tried again
_CHUNK_BYTES = 1 << 16


class CollectorError(OSError):
    """The collector could not be reached in time, or would not take a request.

    Attributes:
        status: The HTTP status of its last answer, or None if there was none.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class _Reply(NamedTuple):
    status: int
    headers: Message
    body: bytes


class CollectorClient:
    """For one check-in: nothing is tried again once `timeout` seconds have passed."""

    def __init__(self, url: str, timeout: float) -> None:
        if not _is_web_address(url):
            raise InputError("the collector's URL must be like https://host or http://host:8080")
        if not 0 < timeout < math.inf:
            raise InputError("the timeout must be positive and finite")
        self._url, self._deadline = url.rstrip("/"), time.monotonic() + timeout
        # No other handlers: a redirect would hand the pass and the report to another host.
        self._opener = urllib.request.OpenerDirector()
        self._opener.addheaders = []
        self._opener.add_handler(urllib.request.ProxyHandler())
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler())

    def fetch_round(self, max_bytes: int) -> tuple[bytes, bool]:
        """The round's document, cut off soon after `max_bytes`, and whether it takes a pass."""
        reply = self._retry(urllib.request.Request(f"{self._url}/v1/round"), max_bytes)
        if reply.status != 200:
            raise CollectorError(f"{self._url} has no round: HTTP {reply.status}", reply.status)
        return reply.body, reply.headers.get(REQUIRED_HEADER) == "required"

    def send_report(self, report: bytes, token: str | None) -> int:
        """The status of the first answer that does not ask for another try."""
        headers = {"Content-Type": "application/octet-stream"}
        if token:
            headers["Authorization"] = f"Bearer {token}"
        request = urllib.request.Request(f"{self._url}/v1/reports", report, headers)
        return self._retry(request, 0).status

    def _retry(self, request: urllib.request.Request, max_bytes: int) -> _Reply:
        pause = _FIRST_PAUSE
        while True:
            try:
                reply = self._exchange(request, max_bytes)
                if reply.status < 500 and reply.status not in (408, 429):
                    return reply
                status, problem = reply.status, f"HTTP {reply.status}"
                asked = _retry_after(reply.headers)
            except (OSError, http.client.HTTPException) as error:
                status, problem, asked = None, repr(getattr(error, "reason", error)), 0.0
            # At random, so that a fleet which was turned away at once does not return at once.
            wait = asked + random.SystemRandom().uniform(pause / 2, pause)
            if wait >= self._seconds_left():
                raise CollectorError(f"{self._url} is not available: {problem}", status)
            time.sleep(wait)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _exchange(self, request: urllib.request.Request, max_bytes: int) -> _Reply:
        silence = min(max(self._seconds_left(), 0.01), _SILENCE_SECONDS)
        with self._opener.open(request, timeout=silence) as response:
            body = bytearray()
            while max_bytes and len(body) <= max_bytes:
                chunk = response.read1(_CHUNK_BYTES)
                if not chunk and response.length:
                    raise ConnectionError("the answer was cut short")
                if not chunk:
                    break
                if self._seconds_left() < 0:
                    raise TimeoutError("the answer came too slowly")
                body += chunk
            return _Reply(response.status, response.headers, bytes(body))

    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()


def _is_web_address(url: str) -> bool:
    try:
        parts = urllib.parse.urlsplit(url)
        plain = not (parts.query or parts.fragment or parts.username) and parts.port != 0
        return parts.scheme in ("http", "https") and bool(parts.hostname) and plain
    except (ValueError, AttributeError):
        return False


def _retry_after(headers: Message) -> float:
    """The header holds seconds or, from some proxies, a date."""
    text = headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return float(text)
        return max(parsedate_to_datetime(text).timestamp() - time.time(), 0)
    except (ValueError, OverflowError):
        return 0.0
