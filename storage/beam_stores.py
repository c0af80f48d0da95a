"""HDFS, and any other filesystem that is registered with Beam."""

import io
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from ldp_kmeans.storage.paths import beside, join
from ldp_kmeans.storage.remote import RemoteStore, retried
from ldp_kmeans.storage.store import Entry

_AS_STORED = {"compression_type": "uncompressed"}


class BeamStore(RemoteStore):
    def __init__(self, filesystem: Any) -> None:
        self._system = filesystem

    def _stat(self, path: str) -> tuple[Entry, Any]:
        found = self._system.metadata(path)
        if self._children(found) is not None:
            raise IsADirectoryError
        return Entry(path, found.size_in_bytes, found.last_updated_in_seconds), None

    def _read(self, path: str) -> bytes:
        with self._system.open(path, **_AS_STORED) as stream:
            return bytes(stream.read())

    def _read_range(self, path: str, version: Any, start: int, stop: int) -> bytes:
        with self._system.open(path, **_AS_STORED) as stream:
            unbuffered = getattr(stream, "raw", stream)  # Beam's buffer would fetch 16 MB
            unbuffered.seek(start)
            return bytes(unbuffered.read(stop - start))

    def _list(self, folder: str, start: str) -> Iterator[Entry]:
        # `match` would take a "[" in the folder's name for a pattern; `_list` is what it calls.
        prefix = join(folder, "")
        if not self._system.has_dirs():
            pending = list(self._system._list(prefix + start))
        else:
            top = self._system._list(folder) if self._system.exists(folder) else ()
            pending = [found for found in top if found.path.startswith(prefix + start)]
        while pending:
            found = pending.pop()
            if (children := self._children(found)) is None:
                name = found.path.removeprefix(prefix)
                yield Entry(name, found.size_in_bytes, found.last_updated_in_seconds)
            else:
                pending += children

    def _children(self, found: Any) -> list[Any] | None:
        """None for a file. HDFS lists one level at a time, and shows a folder as an empty file."""
        if found.size_in_bytes or not self._system.has_dirs():
            return None
        try:
            return list(self._system._list(found.path))
        except OSError:
            self._read(found.path)  # fails too, unless it was for being a file
            return None

    def _upload(self, path: str, source: BinaryIO) -> None:
        with self._staged(path, source) as staged:
            if self._rename(staged, path):
                return
            # HDFS does not rename over a file. One that is already right never goes missing.
            if not self._same(staged, path):
                self._delete(path)
                self._system.rename([staged], [path])

    def _delete(self, path: str) -> None:
        self._system.delete([path])

    def _is_missing(self, path: str, error: Exception) -> bool:
        return not self._system.exists(path)

    @contextmanager
    def _staged(self, path: str, source: BinaryIO) -> Iterator[str]:
        staged = beside(path)
        try:
            with self._system.create(staged, **_AS_STORED) as stream:
                shutil.copyfileobj(source, stream)
            yield staged
        finally:
            with suppress(Exception):  # it is gone if all went well
                self._delete(staged)

    def _rename(self, staged: str, path: str) -> bool:
        """Returns False if it failed because `path` is there."""
        try:
            self._system.rename([staged], [path])
        except OSError:
            if not self._system.exists(path):
                raise
            return False
        return True

    def _same(self, first: str, second: str) -> bool:
        with self.open(first) as one, self.open(second) as other:
            while (part := one.read(1 << 20)) == other.read(1 << 20):
                if not part:
                    return True
        return False


class Hdfs(BeamStore):
    def create(self, path: str, content: bytes) -> bool:
        """The name node renames atomically, and never over a file."""

        def rename_into_place() -> bool:
            with self._staged(path, io.BytesIO(content)) as staged:
                return self._rename(staged, path)

        return retried(path, rename_into_place)
