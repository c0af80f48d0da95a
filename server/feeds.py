"""Where a stream's reports come from. A feed is polled from a position that a runner can save."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ldp_kmeans import storage
from ldp_kmeans.server.intake import Delivery
from ldp_kmeans.server.run_directory import mark

_BYTES_PER_POLL = 16 << 20  # so that a backlog does not hold up checkpoints


class Feed(ABC):
    @abstractmethod
    def starts(self, seen: Iterable[str]) -> list[Any]:
        """One position for each part that can be read in parallel, past the `seen` marks."""

    @abstractmethod
    def poll(self, position: Any) -> tuple[Any, list[Delivery]]:
        """The next position, and what arrived on the way there."""

    def compact(self, marks: Iterable[str]) -> frozenset[str]:
        """Drops the marks that others imply."""
        return frozenset(marks)


@dataclass(frozen=True)
class FolderFeed(Feed):
    """A position is the marks of the files already read, and of those sighted once."""

    folder: str

    def starts(self, seen: Iterable[str]) -> list[Any]:
        return [(tuple(sorted(seen)), ())]

    def poll(self, position: Any) -> tuple[Any, list[Delivery]]:
        files = {mark(file): file for file in storage.list_files(self.folder)}
        read, sighted = set(position[0]) & files.keys(), set(position[1])
        deliveries, size = [], 0
        for file_mark, file in files.items():
            # A file that changed since the last poll is still being written.
            if file_mark in sighted and size < _BYTES_PER_POLL:
                deliveries.append(Delivery.of_file(self.folder, file, file_mark))
                read.add(file_mark)
                size += file.size
        return (tuple(sorted(read)), tuple(sorted(files.keys() - read))), deliveries
