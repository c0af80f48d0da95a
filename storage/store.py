"""What every store can do."""

import errno
import hashlib
import random
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from typing import BinaryIO, NamedTuple

from ldp_kmeans.storage.errors import MissingFile, StorageError
from ldp_kmeans.storage.paths import absolute, join

_CLAIM_SECONDS = 30.0  # a living writer holds its claim for three requests
_CLAIM_PAUSE = 0.2


class Entry(NamedTuple):
    name: str  # relative to the listed folder, with forward slashes
    size: int
    modified: float
    identity: tuple[int, int] | None = None  # on a disk: the same for all links to one file


class Store(ABC):
    """Every method raises StorageError, and no other error, when the store fails."""

    @abstractmethod
    def stat(self, path: str) -> Entry:
        """The file, under its whole path. A folder is a MissingFile."""

    @abstractmethod
    def read(self, path: str) -> bytes: ...

    @abstractmethod
    def open(self, path: str) -> BinaryIO: ...

    @abstractmethod
    def list(self, folder: str, start: str = "", hidden: bool = True) -> Iterable[Entry]:
        """The files at any depth whose names begin with `start`, which holds no slash."""

    @abstractmethod
    def write(self, path: str, content: bytes) -> None: ...

    @abstractmethod
    def writing(self, path: str) -> AbstractContextManager[BinaryIO]: ...

    @abstractmethod
    def delete(self, path: str) -> None: ...

    def exists(self, path: str) -> bool:
        try:
            self.stat(path)
        except MissingFile:
            return False
        return True

    def write_together(self, files: Mapping[str, bytes]) -> None:
        self.delete(list(files)[-1])
        for path, content in files.items():
            self.write(path, content)

    def create(self, path: str, content: bytes) -> bool:
        """Writes the whole file unless there is one. Returns True only if `content` went in.

        Stores override this with a create-if-absent of their own. Where there is none, a writer
        files a claim, and goes ahead only if a listing then shows no other. Of two claims the
        later always sees the earlier, so two never go ahead at once.
        """
        folder, _, name = absolute(path).rpartition("/")
        start = f".claim-{hashlib.sha256(name.encode()).hexdigest()[:16]}-"
        own, deadline = start + secrets.token_hex(8), time.monotonic() + _CLAIM_SECONDS
        while not self.exists(path):
            self.write(join(folder, own), name.encode())
            try:
                rivals = {entry.name for entry in self.list(folder, start)} - {own}
                if not rivals and not self.exists(path):
                    self.write(path, content)
                    return True
            finally:
                self.delete(join(folder, own))
            if rivals and time.monotonic() > deadline:
                reason = f"another job has claimed {name}; if that job has died, delete this file"
                raise StorageError(errno.EBUSY, reason, join(folder, min(rivals)))
            time.sleep(random.SystemRandom().uniform(0, _CLAIM_PAUSE))
        return False
