"""What a job can share with its launcher when both are one process: events, and blocks.

Exact counts of bad rows are not private, so they may travel this way and no other: never as a
PCollection, a metric or a log line.
"""

import os
import pickle
import secrets
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, Any

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.pipelines.read_ahead import ReadAhead

_STASH_MEMORY = 192 << 20  # bytes of blocks kept in memory; the rest wait in a nameless file


@dataclass
class _Launcher:
    listen: Callable[[Any], None]
    spill: IO[bytes]
    ahead: ReadAhead | None
    held: list[Block] = field(default_factory=list)
    held_bytes: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


_launchers: dict[str, _Launcher] = {}


@dataclass(frozen=True)
class Link:
    """A picklable handle on the launcher. It does nothing on a worker in another process."""

    token: str = ""
    reads_ahead: bool = False

    def tell(self, event: Any) -> None:
        if launcher := _launchers.get(self.token):
            with launcher.lock:
                launcher.listen(event)

    def read_ahead(self) -> Iterator[Block] | None:
        launcher = _launchers.get(self.token)
        return launcher.ahead.take(self.tell) if launcher and launcher.ahead else None

    def park(self, block: Block) -> Block:
        """The DirectRunner keeps each stage's output in memory, so hand it a claim check."""
        if self.token not in _launchers:
            return block
        return _Parked(block.points, block.tickets, self.token)


def on_its_own(block: Block) -> Block:
    """Fit to be kept. A cohort that never left the reading stage holds on to all its block."""
    return Block(block.points.copy(), block.tickets.copy()) if isinstance(block, _Parked) else block


@contextmanager
def link(listen: Callable[[Any], None], ahead: ReadAhead | None = None) -> Iterator[Link]:
    """For a job whose workers are all threads of this process."""
    token = f"{os.getpid()}-{secrets.token_hex(8)}"
    with tempfile.TemporaryFile() as spill:
        _launchers[token] = _Launcher(listen, spill, ahead)
        try:
            yield Link(token, ahead is not None)
        finally:
            del _launchers[token]


@dataclass(frozen=True, eq=False, repr=False)
class _Parked(Block):
    token: str

    def __reduce__(self) -> tuple[Any, ...]:
        return self._claim

    @cached_property  # Beam also pickles some elements just to learn their size
    def _claim(self) -> tuple[Any, ...]:
        launcher, block = _launchers[self.token], Block(self.points, self.tickets)
        with launcher.lock:
            if launcher.held_bytes < _STASH_MEMORY:
                launcher.held_bytes += block.points.nbytes + block.tickets.nbytes
                launcher.held.append(block)
                return _from_memory, (self.token, len(launcher.held) - 1)
            offset = launcher.spill.seek(0, os.SEEK_END)
            pickle.dump(block, launcher.spill, protocol=5)
            return _from_file, (self.token, offset)


def _from_memory(token: str, index: int) -> Block:
    return _launchers[token].held[index]


def _from_file(token: str, offset: int) -> Block:
    launcher = _launchers[token]
    with launcher.lock:
        launcher.spill.seek(offset)
        block: Block = pickle.load(launcher.spill)
    return block
