"""Collectors as processes, and a crowd of connections that posts to them on loopback."""

import asyncio
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ldp_kmeans.schemas import reports as report_format
from ldp_kmeans.server.run_directory import RunDirectory

SERVE = (sys.executable, "-m", "ldp_kmeans", "serve")


class Server(NamedTuple):
    process: subprocess.Popen
    port: int

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"


@contextmanager
def started(*words: object, **options: object) -> Iterator[Server]:
    """A program whose first line ends in its port. It is stopped at the end, if it still runs."""
    with subprocess.Popen(
        [*map(str, words)], stdout=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield Server(process, int(process.stdout.readline().rpartition(":")[2]))
        finally:
            process.send_signal(signal.SIGTERM)
            try:
                process.wait(120)
            finally:
                process.kill()


def valid_reports(run: RunDirectory, count: int) -> np.ndarray:
    """For the open round, each under a ticket of its own. They all say the same."""
    asked = run.asking(run.latest())
    start, stop = max((question.slots for question in asked.questions), key=np.ptp)
    tickets = np.random.default_rng().integers(start << 48, (stop << 48) - 1, count, np.uint64)
    return report_format.make_reports(run.run, asked.index, tickets, np.zeros(count))


def request(report: bytes, token: str | None = None) -> bytes:
    authorization = f"Authorization: Bearer {token}\r\n" if token else ""
    head = f"POST /v1/reports HTTP/1.1\r\nHost: collector\r\n{authorization}"
    return f"{head}Content-Length: {len(report)}\r\n\r\n".encode() + report


@dataclass
class Load:
    acknowledged: list[int] = field(default_factory=list)  # positions among the requests
    statuses: Counter[int] = field(default_factory=Counter)
    seconds: float = 0.0


def post(port: int, requests: Sequence[bytes], connections: int, seconds: float) -> Load:
    """Each request at most once, until they or the `seconds` run out, or the server is gone."""
    load, positions, began = Load(), iter(range(len(requests))), time.monotonic()

    class Poster(asyncio.Protocol):
        """It waits for each answer before it asks again, and costs less than any server."""

        def __init__(self) -> None:
            self.ended = asyncio.Event()

        def connection_made(self, transport: asyncio.Transport) -> None:
            self.transport = transport
            self.ask()

        def ask(self) -> None:
            self.position = next(positions, None)
            if self.position is None or time.monotonic() > began + seconds:
                self.transport.close()
            else:
                self.transport.write(requests[self.position])

        def data_received(self, data: bytes) -> None:
            if data.startswith(b"HTTP/1.1 "):  # else it is the body of the answer before
                load.statuses[status := int(data[9:12])] += 1
                if status == 204:
                    load.acknowledged.append(self.position)
                self.ask()

        def connection_lost(self, error: Exception | None) -> None:
            self.ended.set()

    async def connection() -> None:
        try:
            _, poster = await asyncio.get_running_loop().create_connection(
                Poster, "127.0.0.1", port
            )
        except ConnectionError:
            return
        await poster.ended.wait()

    async def crowd() -> None:
        async with asyncio.timeout(seconds + 60):
            await asyncio.gather(*(connection() for _ in range(connections)))

    asyncio.run(crowd())
    load.seconds = time.monotonic() - began
    return load
