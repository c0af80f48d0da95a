"""Brings each user's rows together, in memory that does not grow with the table."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from tempfile import SpooledTemporaryFile, gettempdir
from typing import IO, NamedTuple

import numpy as np

from ldp_kmeans.storage import StorageError

_SHARDS = 256  # by a key's top byte
_MEMORY_BYTES = 64 << 20  # past this, all of it waits in a file that has no name
_BATCH_ROWS, _BATCH_VALUES = 1 << 17, 1 << 21  # few enough for a hash table to stay in the cache


class _Run(NamedTuple):
    """One block in order of shard: its keys, and then its points."""

    place: tuple[int, int]  # in the table, since threads finish in any order
    offset: int
    edges: np.ndarray  # the row where each shard starts, and the end


class Spill:
    """Takes rows under uniformly spread 64-bit keys, and hands them back by ranges of keys."""

    def __init__(self, file: IO[bytes], dimension: int) -> None:
        self._file, self._dimension = file, dimension
        self._batch_rows = min(_BATCH_ROWS, _BATCH_VALUES // max(1, dimension))
        self._runs: list[_Run] = []
        self._lock = threading.Lock()

    def add(self, place: tuple[int, int], keys: np.ndarray, points: np.ndarray) -> None:
        shards = (keys >> np.uint64(56)).astype(np.uint8)
        order = np.argsort(shards, kind="stable")
        edges = np.append(0, np.cumsum(np.bincount(shards, minlength=_SHARDS)))
        parts = keys[order], points.take(order, axis=0)
        with self._lock:
            try:
                self._runs.append(_Run(place, self._file.seek(0, 2), edges))
                for part in parts:
                    self._file.write(part.ravel().data)
                self._file.flush()
            except OSError as error:
                reason = f"{error.strerror}; set TMPDIR to a folder with room for the table's rows"
                raise StorageError(error.errno, reason, gettempdir()) from None

    def ranges(self) -> list[range]:
        """Of shards, each with about one batch of rows. Call it when all have been added."""
        self._runs.sort(key=lambda run: run.place)
        rows_before = sum((run.edges for run in self._runs), np.zeros(_SHARDS + 1, int))
        firsts = np.unique(rows_before[:-1] // self._batch_rows, return_index=True)[1].tolist()
        spans = pairwise([*firsts, _SHARDS])
        return [range(a, b) for a, b in spans if rows_before[b] > rows_before[a]]

    def read(self, shards: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Their points and keys: one batch, unless a shard is large or a user has many rows."""
        keys, points, rows = [], [], 0
        row_bytes = 4 * self._dimension
        for _, offset, edges in self._runs:
            start, stop, total = edges[[shards.start, shards.stop, -1]].tolist()
            keys.append(self._bytes(offset + 8 * start, 8 * (stop - start)))
            points_at = offset + 8 * total + row_bytes * start
            points.append(self._bytes(points_at, row_bytes * (stop - start)))
            rows += stop - start
            if rows > 4 * self._batch_rows:
                yield self._batch(points, keys, rows)
                keys, points, rows = [], [], 0
        if rows:
            yield self._batch(points, keys, rows)

    def _bytes(self, offset: int, size: int) -> bytes:
        if not size:
            return b""
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def _batch(
        self, points: list[bytes], keys: list[bytes], rows: int
    ) -> tuple[np.ndarray, np.ndarray]:
        matrix = np.frombuffer(b"".join(points), np.float32).reshape(rows, self._dimension)
        return matrix, np.frombuffer(b"".join(keys), np.uint64)


@contextmanager
def new_spill(dimension: int) -> Iterator[Spill]:
    with SpooledTemporaryFile(_MEMORY_BYTES) as file:
        yield Spill(file, dimension)
