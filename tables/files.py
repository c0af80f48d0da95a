"""One file of a table, with what its folders or its table's log say about it."""

from dataclasses import dataclass, field
from typing import BinaryIO

from ldp_kmeans import storage


@dataclass(frozen=True)
class File:
    name: str  # as the user knows it, for messages
    location: str  # absolute, since a worker may have another working directory
    size: int
    identity: tuple[int, int] | None = None  # on a disk: the same for all links to the file
    partitions: tuple[tuple[str, str], ...] = ()  # columns that have one value for the whole file
    # From a Delta Lake log: the table's columns with their names in the file, and deleted rows.
    schema: tuple[tuple[str, str], ...] | None = field(default=None, repr=False)
    deleted_rows: bytes = field(default=b"", repr=False)  # their numbers in order, as int64

    def __str__(self) -> str:
        return self.name if self.name.isprintable() else repr(self.name)

    @property
    def is_local(self) -> bool:
        return not storage.is_remote(self.location)

    def open(self) -> BinaryIO:
        """The file's bytes as they are stored, seekable."""
        return storage.open_file(self.location)
