"""Running a collector: its socket, its server, and the tasks that work beside them."""

import asyncio
import contextlib
import gc
import resource
import signal
import socket
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.server import results
from ldp_kmeans.server.collector import connections, handover, journal
from ldp_kmeans.server.collector.desk import Desk
from ldp_kmeans.server.collector.job import Job
from ldp_kmeans.server.collector.trouble import FAILURES, Trouble

_TICK_SECONDS = 0.25
# A journal is kept for a thirtieth of its round's age: short rounds stay quick, and a round of a
# day leaves some 1,500 files.
_JOURNAL_PART, _JOURNAL_SECONDS = 1 / 30, (1.0, 60.0)
_SHUTDOWN_SECONDS = 15  # for requests that are under way
_SPARE_FILES = 256


def listen(host: str, port: int) -> socket.socket:
    if not 0 <= port < 1 << 16:
        raise InputError("the port must be from 0 to 65535")
    if not host:
        raise InputError("the host is empty; 0.0.0.0 is every interface")
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * connections.MAX_CONNECTIONS + _SPARE_FILES  # those turned away linger too
    if 0 < soft < wanted:
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (min(wanted, hard) if hard > 0 else wanted, hard)
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise OSError(
            error.errno, f"cannot listen on {host}, port {port}: {error.strerror}"
        ) from None


def server_for(app: ASGIApp, http: Any = connections.GuardedConnection) -> uvicorn.Server:
    """It logs no request, and reads no header that names a client."""
    return uvicorn.Server(
        uvicorn.Config(
            app,
            http=http,
            ws="none",
            lifespan="on",
            log_config=None,  # uvicorn's own would close every logging handler of the process
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
    )


def serve(
    desk: Desk,
    server: uvicorn.Server,
    listener: socket.socket,
    *,
    until_finished: bool,
    warn: Callable[[str], None],
) -> None:
    """Returns when a signal, `server.should_exit` or the run's end has stopped the server."""
    tasks = [desk.writer.keep_writing(), desk.watch.keep_looking(), _collect_journals(desk, warn)]
    if desk.job:
        tasks.append(_run_jobs(desk, desk.job))
    if until_finished:
        tasks.append(_await_the_end(desk))
    gc.freeze()  # waiting requests set off many collections, which need not visit the modules
    loops = server.config.get_loop_factory()
    with _outliving_signals(server), asyncio.Runner(loop_factory=loops) as runner:
        runner.run(_beside(server, listener, tasks))
    with contextlib.suppress(*FAILURES):  # the next collector, or the job, does it otherwise
        handover.collect(desk.watch.sight.offer.run)


@contextlib.contextmanager
def _outliving_signals(server: uvicorn.Server) -> Iterator[None]:
    """Uvicorn raises a signal again once it has stopped, and the job is yet to be stopped then."""
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, server.handle_exit) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


async def _beside(
    server: uvicorn.Server, listener: socket.socket, work: list[Coroutine[Any, Any, None]]
) -> None:
    """A task that ends, by its own fault or at the run's end, takes the server down with it."""
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    for task in tasks:
        task.add_done_callback(lambda _: setattr(server, "should_exit", True))
    try:
        await server.serve([listener])
    finally:
        for task in tasks:
            task.cancel()
        endings = await asyncio.gather(*tasks, return_exceptions=True)
    for ending in endings:
        if isinstance(ending, Exception):
            raise ending


async def _collect_journals(desk: Desk, warn: Callable[[str], None]) -> None:
    """Its own, other collectors', and those that killed ones left."""
    trouble = Trouble("journals cannot be moved to reports/", warn)
    offer, since = None, 0.0
    while True:
        if offer is not desk.watch.sight.offer:
            offer, since = desk.watch.sight.offer, time.monotonic()
        shortest, longest = _JOURNAL_SECONDS
        age = min(max((time.monotonic() - since) * _JOURNAL_PART, shortest), longest)
        try:
            await desk.writer.claim_journals(offer.run, age)
            await asyncio.to_thread(journal.publish_claimed, offer.run)
            trouble.end()
        except FAILURES as error:
            trouble.begin(error)
        await asyncio.sleep(_TICK_SECONDS)


async def _run_jobs(desk: Desk, job: Job) -> None:
    while True:
        run = desk.watch.sight.offer.run
        await job.see_through(run.path)
        while desk.watch.sight.offer.run is run:
            await asyncio.sleep(_TICK_SECONDS)


async def _await_the_end(desk: Desk) -> None:
    while True:
        offer = desk.watch.sight.offer
        with contextlib.suppress(*FAILURES):
            over = offer.state.progress.round is None and not (desk.job and desk.job.is_running)
            if over and await asyncio.to_thread(results.is_finished, offer.run.path):
                return
        await asyncio.sleep(_TICK_SECONDS)
