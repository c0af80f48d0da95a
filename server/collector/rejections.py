"""Every way in which the collector says no. collector.md lists them for clients' authors."""

import json
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Rejection:
    status: int
    code: str
    message: str
    retry_after: int | None = None  # seconds

    @cached_property
    def body(self) -> bytes:
        return json.dumps({"error": self.code, "message": self.message}).encode()

    @cached_property
    def headers(self) -> dict[str, str]:
        headers = {"content-type": "application/json", "cache-control": "no-store"}
        if self.retry_after:
            headers["retry-after"] = str(self.retry_after)
        if self.status == 401:
            headers["www-authenticate"] = "Bearer"
        return headers


NOT_HTTP = Rejection(400, "malformed", "this is not an HTTP/1.1 request")
NOT_A_REPORT = Rejection(400, "malformed", "the body is not one report of a known version")
UNPUBLISHED = Rejection(400, "malformed", "the report's round was never published")
NOT_ASKED = Rejection(400, "malformed", "the round does not ask the report's ticket")
BAD_SYMBOL = Rejection(400, "malformed", "the report's symbol is out of range")
BAD_PASS = Rejection(401, "bad-pass", "the pass is missing, expired or not signed by the operator")
WRONG_PASS = Rejection(403, "wrong-pass", "the pass names another run or another ticket")
TOO_SLOW = Rejection(408, "too-slow", "the request took too long to arrive")
LATE = Rejection(410, "late", "the report's round has closed")
OTHER_RUN = Rejection(410, "late", "the report's run is not served here")
TOO_LARGE = Rejection(413, "too-large", "the body is larger than any report")
HEADERS_TOO_LARGE = Rejection(431, "too-large", "the request's headers are too large")
CLOSING = Rejection(503, "unavailable", "a round is closing, and the next will soon open", 2)
BUSY = Rejection(503, "unavailable", "the collector has too much to do", 2)
CANNOT_STORE = Rejection(503, "unavailable", "the collector cannot reach its storage", 5)
