"""Group commit: the reports that come during one write share the next."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from ldp_kmeans.server.collector import handover, journal, rejections
from ldp_kmeans.server.collector.offer import Offer
from ldp_kmeans.server.collector.rejections import Rejection
from ldp_kmeans.server.collector.sinks import Sink
from ldp_kmeans.server.collector.trouble import Trouble
from ldp_kmeans.server.run_directory import RunDirectory

MAX_WAITING = 10_000  # reports
PATIENCE_SECONDS = 12.0  # with one write; devices wait 20
REST_SECONDS = 2.0  # after a failed write


@dataclass(eq=False)
class _Batch:
    messages: list[bytes] = field(default_factory=list)
    settled: asyncio.Event = field(default_factory=asyncio.Event)
    rejection: Rejection | None = rejections.CANNOT_STORE


class Writer:
    """All writes go through one thread, and all else happens on the event loop."""

    def __init__(self, sink: Sink, warn: Callable[[str], None]) -> None:
        self._sink, self._thread = sink, ThreadPoolExecutor(1, "writer")
        self._batches: dict[Offer, _Batch] = {}
        self._work = asyncio.Event()
        self._trouble = Trouble("reports cannot be stored", warn)
        self.waiting = 0
        self.out_of_order = False

    async def store(self, offer: Offer, message: bytes) -> Rejection | None:
        """None means that the report is durable, and was so before its round was sealed."""
        if self.out_of_order:
            return rejections.CANNOT_STORE
        if self.waiting >= MAX_WAITING:
            return rejections.BUSY
        batch = self._batches.get(offer) or self._batches.setdefault(offer, _Batch())
        batch.messages.append(message)
        self.waiting += 1
        self._work.set()
        await batch.settled.wait()
        return batch.rejection

    async def claim_journals(self, run: RunDirectory, older_than: float) -> None:
        """Between two writes, since a block whose journal is taken meanwhile is written twice."""
        await asyncio.wrap_future(self._thread.submit(journal.claim, run, older_than))

    async def keep_writing(self) -> None:
        while await self._work.wait():
            self._work.clear()
            while self._batches:
                began, offer = time.monotonic(), next(iter(self._batches))
                await self._write(offer, self._batches.pop(offer))
                if self._sink.spacing:
                    await asyncio.sleep(began + self._sink.spacing - time.monotonic())

    async def _write(self, offer: Offer, batch: _Batch) -> None:
        writing = asyncio.wrap_future(self._thread.submit(self._commit, offer, batch.messages))
        await asyncio.wait([writing], timeout=PATIENCE_SECONDS)
        failure = writing.exception() if writing.done() else "a write has stalled"
        if failure is None:
            batch.rejection = writing.result()
            self._trouble.end()
            self._settle(batch)
            return
        self._trouble.begin(failure)
        self.out_of_order = True
        for unstored in (batch, *self._batches.values()):
            self._settle(unstored)
        self._batches.clear()
        await asyncio.gather(writing, asyncio.sleep(REST_SECONDS), return_exceptions=True)
        self.out_of_order = False

    def _commit(self, offer: Offer, messages: list[bytes]) -> Rejection | None:
        self._sink.store(offer.run, messages)
        # In this order: see `handover`.
        sealed = handover.is_sealed(offer.run, offer.state.closed_rounds)
        return rejections.LATE if sealed else None

    def _settle(self, batch: _Batch) -> None:
        self.waiting -= len(batch.messages)
        batch.settled.set()
