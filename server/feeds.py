"""Where a stream's reports come from. A feed is polled from a position that a runner can save.

A feed is read in sweeps. A sweep notes all that the feed holds, and ends when that has been read,
however many polls it takes. Only a finished sweep shows that no earlier report is still waiting.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

from ldp_kmeans import storage
from ldp_kmeans.server.intake import Delivery
from ldp_kmeans.server.run_directory import mark

POLL_SECONDS = 2  # of reading, so that a backlog holds up neither windows nor checkpoints
_FILES_AT_ONCE = 16  # an object store answers each request slowly, and many at a time
_BYTES_AT_ONCE = 16 << 20
_PART_BYTES = 2 << 20
_DELIVERY_BYTES = 1024  # beside its reports


@dataclass(frozen=True)
class Reading:
    """How far a feed has been read. Times are in seconds since the epoch."""

    begun: float = 0.0  # when the latest sweep began
    finished: float = 0.0  # when the latest finished sweep began
    outage: float = 0.0  # seconds for which the feed could not be read

    @classmethod
    def of_sweep(cls, begun: float, *, is_finished: bool) -> "Reading":
        return cls(begun, begun if is_finished else 0.0)

    @property
    def lags(self) -> bool:
        return self.finished < self.begun

    def __add__(self, other: "Reading") -> "Reading":
        return Reading(
            max(self.begun, other.begun),
            max(self.finished, other.finished),
            self.outage + other.outage,
        )


@dataclass(frozen=True, eq=False)
class Poll:
    """What one look at a feed brought."""

    deliveries: tuple[Delivery, ...] = ()
    reading: Reading = field(default_factory=Reading)
    trouble: str | None = None  # why the feed has begun to fail, or empty when it works again

    def split(self) -> Iterator["Poll"]:
        """The same in one part or more, of at most a few megabytes each."""
        held: list[Delivery] = []
        size = 0
        for part in (part for delivery in self.deliveries for part in delivery.split()):
            more = _DELIVERY_BYTES + part.reports.nbytes + sum(map(len, part.malformed))
            if held and size + more > _PART_BYTES:
                yield Poll(tuple(held))
                held, size = [], 0
            held.append(part)
            size += more
        yield replace(self, deliveries=tuple(held))


class Feed(ABC):
    @abstractmethod
    def start(self, seen: Iterable[str]) -> Any:
        """The position past the `seen` marks."""

    @abstractmethod
    def poll(self, position: Any) -> tuple[Any, Poll]:
        """The next position, and what came on the way there. An OSError may pass by itself."""

    def compact(self, marks: Iterable[str]) -> frozenset[str]:
        """Drops the marks that others imply."""
        return frozenset(marks)

    def close(self) -> None:  # noqa: B027
        """Ends any connection. The next call would open another."""


@dataclass(frozen=True, eq=False)
class Bookmark:
    """A reader's place in a feed. It stays where it is while the feed fails."""

    position: Any
    failing_since: float | None = None

    def poll(self, feed: Feed) -> tuple["Bookmark", Poll]:
        now = time.time()
        try:
            position, found = feed.poll(self.position)
        except OSError as error:
            if self.failing_since is not None:
                return self, Poll()
            return Bookmark(self.position, now), Poll(trouble=str(error))
        if self.failing_since is not None:
            reading = replace(found.reading, outage=time.time() - self.failing_since)
            found = Poll(found.deliveries, reading, trouble="")
        return Bookmark(position), found


@dataclass(frozen=True, eq=False)
class _FolderPosition:
    taken: frozenset[str]  # marks of the files that are read, or waiting to be
    sighted: frozenset[str] = frozenset()  # marks of the other files in the latest listing
    listed: float = 0.0  # when that was made
    waiting: tuple[storage.Entry, ...] = ()  # what is left of the sweep
    begun: float = 0.0


@dataclass(frozen=True)
class FolderFeed(Feed):
    """A sweep is the files of one listing that the next one shows unchanged.

    The others are still being written, and so have not come yet.
    """

    folder: str

    def start(self, seen: Iterable[str]) -> _FolderPosition:
        return _FolderPosition(frozenset(seen))

    def poll(self, position: _FolderPosition) -> tuple[_FolderPosition, Poll]:
        if not position.waiting:
            position = self._next_sweep(position)
        deliveries = tuple(self._read_some(position.waiting))
        left = position.waiting[len(deliveries) :]
        reading = Reading.of_sweep(position.begun, is_finished=not left)
        return replace(position, waiting=left), Poll(deliveries, reading)

    def _next_sweep(self, last: _FolderPosition) -> _FolderPosition:
        now = time.time()
        files = {mark(file): file for file in storage.list_files(self.folder)}
        taken = (last.taken | last.sighted).intersection(files)
        settled = tuple(file for file_mark, file in files.items() if file_mark in last.sighted)
        return _FolderPosition(taken, frozenset(files) - taken, now, settled, last.listed)

    def _read_some(self, files: tuple[storage.Entry, ...]) -> Iterator[Delivery]:
        def read(file: storage.Entry) -> Delivery:
            return Delivery.of_file(self.folder, file, mark(file))

        until, done = time.monotonic() + POLL_SECONDS, 0
        with ThreadPoolExecutor(_FILES_AT_ONCE) as threads:
            while group := files[done : done + _FILES_AT_ONCE]:
                if sum(file.size for file in group) > _BYTES_AT_ONCE:
                    group = group[:1]
                yield from (threads.map if storage.is_remote(self.folder) else map)(read, group)
                done += len(group)
                if time.monotonic() > until:
                    return
