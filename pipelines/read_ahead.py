"""Reading a table on other cores, while a local job loads Beam and builds its graph."""

import contextlib
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.tables.threads import THREADS
from ldp_kmeans.tables.users import ALL_SLOTS, Roster, RowCounts

_DEPTH = 48  # items waiting in all; every other one is a block of up to 10 MB
_END_OF_PIECE = None
# A reader waits this long for the interpreter's lock after each of NumPy's steps, while Beam loads.
_SWITCH_SECONDS = 2e-4

Tell = Callable[[RowCounts], None]


class _Stopped(Exception):
    """Nobody is left to take what was read."""


class ReadAhead:
    """A context manager. Threads read the pieces in turn, and it hands each one over once.

    By user id, the whole table counts as piece 0.
    """

    def __init__(self, roster: Roster) -> None:
        reads: list[Callable[[Tell], Iterator[Block]]]
        if roster.by_user_id:
            reads = [partial(roster.blocks, slots=ALL_SLOTS)]
        else:
            reads = [partial(roster.row_blocks, *piece) for piece in roster.numbered_pieces()]
        lanes = min(THREADS, len(reads))
        self._waiting: list[queue.Queue[Any]] = [queue.Queue(_DEPTH // lanes) for _ in range(lanes)]
        self._threads = [
            threading.Thread(target=self._read, args=(reads[lane::lanes], waiting), daemon=True)
            for lane, waiting in enumerate(self._waiting)
        ]
        self._next_piece = 0
        self._stopping = threading.Event()

    def __enter__(self) -> "ReadAhead":
        self._usual_switch = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        sys.setswitchinterval(self._usual_switch)
        for thread, waiting in zip(self._threads, self._waiting):
            while thread.is_alive():
                with contextlib.suppress(queue.Empty):
                    waiting.get(timeout=0.01)

    def take(self, piece: int, tell: Tell) -> Iterator[Block] | None:
        """The piece's blocks, or None if it is not the next and the caller must read it."""
        if piece != self._next_piece:
            return None
        self._next_piece += 1
        return self._drain(self._waiting[piece % len(self._waiting)], tell)

    def _drain(self, waiting: queue.Queue[Any], tell: Tell) -> Iterator[Block]:
        while (item := waiting.get()) is not _END_OF_PIECE:
            if isinstance(item, Exception):
                raise item
            if isinstance(item, RowCounts):
                tell(item)
            else:
                yield item

    def _read(
        self, reads: list[Callable[[Tell], Iterator[Block]]], waiting: queue.Queue[Any]
    ) -> None:
        def put(item: Any) -> None:
            if self._stopping.is_set():
                raise _Stopped
            waiting.put(item)

        try:
            for read in reads:
                for block in read(put):
                    put(block)
                put(_END_OF_PIECE)
        except Exception as error:
            waiting.put(error)
