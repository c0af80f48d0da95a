"""Reading a table on other cores, while a local job loads Beam and builds its graph."""

import contextlib
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.tables.users import ALL_SLOTS, Roster, RowCounts

_DEPTH = 32  # items waiting in all; every other one is a block of up to 10 MB
_LANES = 4  # even on two cores, where fewer would leave one idle during a long last piece
_END = None

Tell = Callable[[RowCounts], None]


class _Stopped(Exception):
    """Nobody is left to take what was read."""


class ReadAhead:
    """A context manager. Threads share out the pieces, and it hands their blocks over once."""

    def __init__(self, roster: Roster) -> None:
        reads: list[Callable[[Tell], Iterator[Block]]]
        if roster.by_user_id:
            reads = [partial(roster.blocks, slots=ALL_SLOTS)]
        else:
            reads = [partial(roster.row_blocks, *piece) for piece in roster.numbered_pieces()]
        lanes = min(_LANES, len(reads))
        self._waiting: list[queue.Queue[Any]] = [queue.Queue(_DEPTH // lanes) for _ in range(lanes)]
        self._threads = [
            threading.Thread(target=self._read, args=(reads[lane::lanes], waiting), daemon=True)
            for lane, waiting in enumerate(self._waiting)
        ]
        self._is_taken = False
        self._stopping = threading.Event()

    def __enter__(self) -> "ReadAhead":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread, waiting in zip(self._threads, self._waiting):
            while thread.is_alive():
                with contextlib.suppress(queue.Empty):
                    waiting.get(timeout=0.01)

    def take(self, tell: Tell) -> Iterator[Block] | None:
        """All the table's blocks, or None if they are gone and the caller must read them again."""
        if self._is_taken:
            return None
        self._is_taken = True
        return self._in_turn(tell)

    def _in_turn(self, tell: Tell) -> Iterator[Block]:
        """An item from each thread keeps them all at work, and gives every run the same order."""
        lanes = deque(self._waiting)
        while lanes:
            item = lanes[0].get()
            if item is _END:
                lanes.popleft()
                continue
            lanes.rotate(-1)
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
            put(_END)
        except Exception as error:
            waiting.put(error)
