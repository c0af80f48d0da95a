"""The collector's HTTP routes. Those under /v1/ are for devices, and the others for operators."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

import prometheus_client
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from ldp_kmeans.protocols.model import Model
from ldp_kmeans.schemas.passes import REQUIRED_HEADER
from ldp_kmeans.schemas.reports import MAX_REPORT_BYTES
from ldp_kmeans.server.collector import metrics, rejections
from ldp_kmeans.server.collector.desk import Desk
from ldp_kmeans.server.collector.rejections import Rejection
from ldp_kmeans.server.collector.standing import Standing

_CHUNK_BYTES = 1 << 16
_UNCACHED = {"cache-control": "no-store"}


class Pages(NamedTuple):
    status: Callable[[Standing], bytes]
    result: Callable[[Model], bytes]


def make_app(desk: Desk, pages: Pages, origins: Sequence[str] = ()) -> ASGIApp:
    registry = metrics.registry_of(desk)

    async def round_(request: Request) -> Response:
        response = _round_response(desk, request.headers.get("if-none-match", ""))
        desk.rounds[response.status_code] += 1
        return response

    async def health(request: Request) -> Response:
        problems = desk.problems()
        body = {"healthy": not problems, "problems": problems}
        return JSONResponse(body, 503 if problems else 200, _UNCACHED)

    # Starlette runs plain functions in threads, which these need since they read files.
    def scrape(request: Request) -> Response:
        text = prometheus_client.generate_latest(registry)
        return Response(text, 200, _UNCACHED, prometheus_client.CONTENT_TYPE_LATEST)

    def status(request: Request) -> Response:
        return HTMLResponse(pages.status(desk.standing()), 200, _UNCACHED)

    def result(request: Request) -> Response:
        if model := desk.standing().result():
            return HTMLResponse(pages.result(model), 200, _UNCACHED)
        return Response("There is no result yet.", 404, _UNCACHED, "text/plain")

    @asynccontextmanager
    async def lifespan(app: Starlette) -> AsyncIterator[dict[str, Any]]:
        yield {"count": desk.count}  # for `GuardedConnection`

    # Other sites' pages may talk to the collector as devices, but not read the operator's pages.
    cors = Middleware(
        CORSMiddleware,
        allow_origins=origins,
        allow_methods=["GET", "POST"],
        allow_headers=["Authorization", "Content-Type", "If-None-Match"],
        expose_headers=["ETag", "Retry-After", REQUIRED_HEADER],
    )
    preflight = Response(None, 405)  # for an OPTIONS that is none
    shared = [cors] if origins else []
    reports = Route("/v1/reports", _Reports(desk), methods=["POST"], middleware=shared)
    routes = [
        reports,
        Route("/v1/round", round_, methods=["GET"], middleware=shared),
        Route("/v1/{name}", preflight, methods=["OPTIONS"], middleware=shared),
        Route("/healthz", health),
        Route("/metrics", scrape),
        Route("/report.html", result),
        Route("/", status),
    ]
    routed = Starlette(routes=routes, lifespan=lifespan)

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        """Reports go straight to their route, which saves a fifth of their time."""
        is_report = scope.get("path") == reports.path and scope["method"] == "POST"
        await (reports.app if is_report else routed)(scope, receive, send)

    return app


class _Reports:
    """Plain ASGI: a `Request` and a `Response` would cost more than all the rest of a report."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        body, more = b"", True
        while more and len(body) <= MAX_REPORT_BYTES:
            part = await receive()
            if part["type"] == "http.disconnect":
                return
            body, more = body + part.get("body", b""), part.get("more_body", False)
        if len(body) > MAX_REPORT_BYTES:
            rejection: Rejection | None = rejections.TOO_LARGE
        else:
            authorization = dict(scope["headers"]).get(b"authorization", b"")
            rejection = await self._desk.take(body, authorization)
        self._desk.count(rejection)
        if rejection:
            await _refusing(rejection)(scope, receive, send)
        else:
            await send({"type": "http.response.start", "status": 204})
            await send({"type": "http.response.body"})


def _refusing(rejection: Rejection) -> Response:
    return Response(rejection.body, rejection.status, rejection.headers)


def _round_response(desk: Desk, known_tags: str) -> Response:
    offer = desk.hand_out()
    if isinstance(offer, Rejection):
        return _refusing(offer)
    headers = {"etag": offer.etag, "cache-control": "no-cache"}
    if desk.passes:
        headers[REQUIRED_HEADER] = "required"
    # A proxy that compresses the document marks its tag as weak.
    if {offer.etag, "*"} & {tag.strip().removeprefix("W/") for tag in known_tags.split(",")}:
        return Response(None, 304, headers)
    if len(offer.document) <= _CHUNK_BYTES:
        return Response(offer.document, 200, headers, "application/json")
    headers["content-length"] = str(len(offer.document))
    return StreamingResponse(_in_chunks(offer.document), 200, headers, "application/json")


async def _in_chunks(document: bytes) -> AsyncIterator[bytes]:
    """Sent whole, a large document could be copied for each device that reads it slowly."""
    for start in range(0, len(document), _CHUNK_BYTES):
        yield document[start : start + _CHUNK_BYTES]
