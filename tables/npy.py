"""NumPy's .npy files, split by rows. Nothing is ever unpickled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.columns import check_file_width
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.files import File
from ldp_kmeans.tables.source import (
    BLOCK_VALUES,
    PIECE_ROWS,
    SAMPLE_ROWS,
    Batch,
    FileField,
    Kind,
    Selection,
    Source,
    position_name,
)
from ldp_kmeans.tables.user_ids import ids_from_objects

_MAX_HEADER_BYTES = 1 << 20  # NumPy's own limit is too low for hundreds of named columns


@dataclass(frozen=True)
class StoredArray:
    dtype: np.dtype
    length: int
    width: int
    by_column: bool
    offset: int

    def load(self, stream: BinaryIO, rows: range) -> np.ndarray:
        """A matrix, or a vector of records if the columns have names."""
        if self.by_column:
            starts = range(rows.start, self.length * self.width, self.length)
            return np.stack([self._items(stream, start, len(rows)) for start in starts]).T
        items = self._items(stream, rows.start * self.width, len(rows) * self.width)
        return items if self.dtype.names else items.reshape(len(rows), self.width)

    def _items(self, stream: BinaryIO, start: int, count: int) -> np.ndarray:
        stream.seek(self.offset + start * self.dtype.itemsize)
        return np.frombuffer(stream.read(count * self.dtype.itemsize), self.dtype, count)


@dataclass(frozen=True)
class RowRange:
    file: File
    array: StoredArray
    rows: range

    def count_rows(self, selection: Selection) -> int:
        return len(self.rows)

    def read(self, selection: Selection) -> Iterator[Batch]:
        size = max(1, BLOCK_VALUES // max(self.array.width, self.array.dtype.itemsize // 8))
        with self.file.open() as stream:
            for start in self.rows[::size]:
                stored = self.array.load(stream, range(start, min(start + size, self.rows.stop)))
                try:
                    yield self._block(stored, selection)
                except BadCell as cell:
                    raise cell.at(self.file, f"row {start + cell.row + 1}") from None

    def _block(self, stored: np.ndarray, selection: Selection) -> Batch:
        fields, user = selection
        by_key = stored if stored.dtype.names else stored.T
        ids = None
        if user:
            cells = by_key[user.key]
            float_bytes = cells.itemsize if cells.dtype.kind == "f" else 8
            ids = ids_from_objects(cells.tolist(), user, float_bytes)
        if not stored.dtype.names and [f.key for f in fields] == list(range(self.array.width)):
            return Batch(stored.astype(np.float64), ids)
        columns = {field.key: by_key[field.key] for field in fields}
        return Batch(arrays.point_matrix(len(stored), columns, fields), ids)


def inspect(file: File) -> Source | None:
    with file.open() as stream:
        major, _ = np.lib.format.read_magic(stream)
        if major > 2:
            raise InputError(f"{file}: column names beyond Latin-1 are not supported in .npy")
        formats = np.lib.format
        read_header = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
        shape, by_column, dtype = read_header(stream, max_header_size=_MAX_HEADER_BYTES)
        offset = stream.tell()
    if dtype.hasobject or not (dtype.names or dtype.kind in "iuf"):
        raise InputError(f"{file}: the array must hold real numbers, not {dtype.name}")
    if len(shape) not in ((1,) if dtype.names else (1, 2)):
        raise InputError(f"{file}: the array's shape must be (rows, columns), not {shape}")
    if min(shape) < 0 or file.size < offset + math.prod(shape) * dtype.itemsize:
        raise EOFError
    if 0 in shape:
        return None
    width = math.prod(shape[1:])
    check_file_width(width, file)
    array = StoredArray(dtype, shape[0], width, by_column and width > 1, offset)
    if dtype.names:
        fields = [_describe(name, dtype[name]) for name in dtype.names]
    else:
        fields = [FileField(position_name(key), Kind.NUMBER, key) for key in range(width)]

    def split(selection: Selection) -> list[RowRange]:
        rows = range(array.length)
        return [
            RowRange(file, array, rows[start : start + PIECE_ROWS]) for start in rows[::PIECE_ROWS]
        ]

    return Source(file, fields, split, min(array.length, SAMPLE_ROWS), has_names=bool(dtype.names))


def _describe(name: str, dtype: np.dtype) -> FileField:
    if dtype.base.kind not in "iuf" or dtype.ndim > 1:
        return FileField(name, Kind.OTHER, name)
    return FileField(name, Kind.VECTOR if dtype.ndim else Kind.NUMBER, name, sum(dtype.shape))
