"""The local disk, and whatever is mounted on it."""

import errno
import io
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, BinaryIO

from ldp_kmeans.storage.errors import MissingFile, StorageError
from ldp_kmeans.storage.paths import beside, is_hidden
from ldp_kmeans.storage.store import Entry, Store

_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL)
_ROOT_ONLY = "lost+found"  # at the top of many a volume


@contextmanager
def naming(path: str) -> Iterator[None]:
    """The system's errors name no path, or that of a hidden file which the user never gave."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        kind = MissingFile if error.errno in (errno.ENOENT, errno.ENOTDIR) else StorageError
        raise kind(error.errno or errno.EIO, error.strerror or str(error), path) from None


class _NamedFile(io.FileIO):
    """A file whose failures name `self.name`."""

    def readinto(self, buffer: Any) -> Any:
        with naming(str(self.name)):
            return super().readinto(buffer)

    def readall(self) -> bytes:
        with naming(str(self.name)):
            return super().readall()

    def write(self, content: Any) -> int:
        with naming(str(self.name)):
            return super().write(content)


def writer_on(descriptor: int, path: str) -> BinaryIO:
    """Closing it leaves the descriptor open, since some writers close the stream they are given."""
    raw = _NamedFile(descriptor, "wb", closefd=False)
    raw.name = path
    return io.BufferedWriter(raw)


def items_in(folder: str) -> list[os.DirEntry[str]]:
    """Nothing, if there is no such folder."""
    with suppress(MissingFile), naming(folder), os.scandir(folder or "/") as items:
        return [item for item in items if item.name != _ROOT_ONLY]
    return []


class Disk(Store):
    def stat(self, path: str) -> Entry:
        with naming(path):
            status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise MissingFile(errno.ENOENT, "a folder, not a file", path)
        return Entry(path, status.st_size, status.st_mtime, (status.st_dev, status.st_ino))

    def exists(self, path: str) -> bool:
        return super().exists(path) or os.path.isdir(path)

    def read(self, path: str) -> bytes:
        with self.open(path) as stream:
            return stream.read()

    def open(self, path: str) -> BinaryIO:
        with naming(path):
            return io.BufferedReader(_NamedFile(path))

    def list(self, folder: str, start: str = "", hidden: bool = True) -> Iterator[Entry]:
        for item in items_in(folder):
            if not item.name.startswith(start) or (not hidden and is_hidden(item.name)):
                continue
            if item.is_dir(follow_symlinks=False):
                for entry in self.list(item.path, hidden=hidden):
                    yield entry._replace(name=f"{item.name}/{entry.name}")
            else:
                with suppress(MissingFile):  # gone meanwhile, or a link to a folder
                    yield self.stat(item.path)._replace(name=item.name)

    def write(self, path: str, content: bytes) -> None:
        with self.writing(path) as stream:
            stream.write(content)

    @contextmanager
    def writing(self, path: str) -> Iterator[BinaryIO]:
        with _scratch_name(path) as staged:
            with _filling(staged, path) as stream:
                yield stream
            self._replace(staged, path)

    def write_together(self, files: Mapping[str, bytes]) -> None:
        """All are written out before any is replaced, so a full disk leaves the old ones whole."""
        with ExitStack() as stack:
            staged = {path: stack.enter_context(_scratch_name(path)) for path in files}
            for path, content in files.items():
                with _filling(staged[path], path) as stream:
                    stream.write(content)
            self.delete(list(files)[-1])
            for path in files:
                self._replace(staged[path], path)

    def create(self, path: str, content: bytes) -> bool:
        with _scratch_name(path) as staged, naming(path):
            with _filling(staged, path) as stream:
                stream.write(content)
            try:
                os.link(staged, path)
                created = True
            except FileExistsError:
                created = False
            except OSError as error:
                if error.errno not in _NO_HARD_LINKS:
                    raise
                created = super().create(path, content)
            _sync_folder(staged)
        return created

    def delete(self, path: str) -> None:
        with suppress(MissingFile), naming(path):
            os.unlink(path)

    def _replace(self, staged: str, path: str) -> None:
        with naming(path):
            os.replace(staged, path)
            _sync_folder(staged)


@contextmanager
def _scratch_name(path: str) -> Iterator[str]:
    staged = beside(path)
    try:
        yield staged
    finally:
        with suppress(OSError):  # it must not hide the failure that led here
            os.unlink(staged)


@contextmanager
def _filling(staged: str, path: str) -> Iterator[BinaryIO]:
    with naming(path):
        os.makedirs(os.path.dirname(staged), exist_ok=True)
        file = io.FileIO(staged, "xb")
    with file:
        with writer_on(file.fileno(), path) as stream:
            yield stream
        with naming(path):
            os.fsync(file.fileno())


def _sync_folder(file: str) -> None:
    """A ledger's entry must outlive a power cut, name and all."""
    if os.name == "posix":
        folder = os.open(os.path.dirname(file), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
