"""What remote stores share: retries, ranged reads and spooled writes."""

import errno
import io
import tempfile
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, BinaryIO, TypeVar, cast

from ldp_kmeans.storage.disk import naming, writer_on
from ldp_kmeans.storage.errors import MissingFile, StorageError
from ldp_kmeans.storage.ranges import RangeReader
from ldp_kmeans.storage.store import Entry, Store

T = TypeVar("T")

# Seconds between tries. The clients have their own, for throttling; these also cover a connection
# that breaks in the middle of an answer, and a refusal while credentials are being renewed.
PAUSES = (0.2, 1.0)
_DENIED, _NOT_FOUND, PRECONDITION_FAILED = (401, 403), 404, 412


class RemoteStore(Store):
    """A subclass makes one try at each request, and lets its client's errors through."""

    @abstractmethod
    def _stat(self, path: str) -> tuple[Entry, Any]:
        """The file, and a token for this version of it."""

    @abstractmethod
    def _read(self, path: str) -> bytes: ...

    @abstractmethod
    def _read_range(self, path: str, version: Any, start: int, stop: int) -> bytes: ...

    @abstractmethod
    def _list(self, folder: str, start: str) -> Iterable[Entry]: ...

    @abstractmethod
    def _upload(self, path: str, source: BinaryIO) -> None:
        """The file must appear whole or not at all."""

    @abstractmethod
    def _delete(self, path: str) -> None: ...

    def _is_missing(self, path: str, error: Exception) -> bool:
        """Whether the request failed because there is no such file."""
        return http_status(error) == _NOT_FOUND

    def stat(self, path: str) -> Entry:
        return self._on_file(path, lambda: self._stat(path))[0]

    def read(self, path: str) -> bytes:
        return self._on_file(path, lambda: self._read(path))

    def open(self, path: str) -> BinaryIO:
        entry, version = self._on_file(path, lambda: self._stat(path))

        def fetch(start: int, stop: int) -> bytes:
            content = self._read_range(path, version, start, stop)
            if len(content) != stop - start:
                raise OSError("the answer was cut short, or the file changed while it was read")
            return content

        def fetch_with_retries(start: int, stop: int) -> bytes:
            return self._on_file(path, partial(fetch, start, stop))

        return cast(BinaryIO, RangeReader(entry.size, fetch_with_retries))

    def list(self, folder: str, start: str = "", hidden: bool = True) -> Iterable[Entry]:
        entries = retried(folder, lambda: [*self._list(folder, start)])
        # Consoles and Hadoop mark a folder with an empty object whose name ends in a slash.
        return [entry for entry in entries if entry.name.rpartition("/")[2]]

    def write(self, path: str, content: bytes) -> None:
        retried(path, lambda: self._upload(path, io.BytesIO(content)))

    @contextmanager
    def writing(self, path: str) -> Iterator[BinaryIO]:
        """The content waits in a nameless local file, from which an upload can start over."""
        spool_name = f"{tempfile.gettempdir()} (on the way to {path})"
        with naming(spool_name):
            spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115

        def upload() -> None:
            with open(spool.fileno(), "rb", closefd=False) as source:
                source.seek(0)
                self._upload(path, source)

        with spool:
            with writer_on(spool.fileno(), spool_name) as stream:
                yield stream
            retried(path, upload)

    def delete(self, path: str) -> None:
        with suppress(MissingFile):
            self._on_file(path, lambda: self._delete(path))

    def _on_file(self, path: str, request: Callable[[], T]) -> T:
        def telling_missing_apart() -> T:
            try:
                return request()
            except Exception as error:
                if isinstance(error, IsADirectoryError) or self._is_missing(path, error):
                    raise MissingFile(errno.ENOENT, "No such file", path) from None
                raise

        return retried(path, telling_missing_apart)


def http_status(error: Exception) -> int | None:
    """From where boto3, Azure's client or Google's keeps it."""
    if isinstance(response := getattr(error, "response", None), dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return getattr(error, "status_code", None) or getattr(error, "code", None)


def retried(path: str, request: Callable[[], T]) -> T:
    pauses = iter(PAUSES)
    while True:
        try:
            return request()
        except StorageError:
            raise
        except Exception as error:  # each client has errors of its own, and few are OSErrors
            if (pause := next(pauses, None)) is None:
                reason = " ".join(str(error).split()) or type(error).__name__
                code = errno.EACCES if http_status(error) in _DENIED else errno.EIO
                raise StorageError(code, reason, path) from None
            time.sleep(pause)
