"""Reading a table on another core, while a local job loads Beam and builds its graph."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.tables.users import Roster, RowCounts

_DEPTH = 32  # items waiting; every other one is a block of some 10 MB
_END_OF_PIECE = None


class ReadAhead:
    """A context manager. It reads the pieces in order, and hands each one over once."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._waiting: queue.Queue[Any] = queue.Queue(_DEPTH)
        self._next_piece = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._read, daemon=True)

    def __enter__(self) -> "ReadAhead":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        while self._thread.is_alive():
            with contextlib.suppress(queue.Empty):
                self._waiting.get(timeout=0.01)

    def take(self, piece: int, tell: Callable[[RowCounts], None]) -> Iterator[Block] | None:
        """The piece's blocks, or None if it is not the next and the caller must read it."""
        if piece != self._next_piece:
            return None
        self._next_piece += 1
        return self._drain(tell)

    def _drain(self, tell: Callable[[RowCounts], None]) -> Iterator[Block]:
        while (item := self._waiting.get()) is not _END_OF_PIECE:
            if isinstance(item, Exception):
                raise item
            if isinstance(item, RowCounts):
                tell(item)
            else:
                yield item

    def _read(self) -> None:
        try:
            for numbered in self._roster.numbered_pieces():
                for block in self._roster.row_blocks(*numbered, self._waiting.put):
                    if self._stopping.is_set():
                        return
                    self._waiting.put(block)
                self._waiting.put(_END_OF_PIECE)
        except Exception as error:
            self._waiting.put(error)
