"""Parquet, split by row groups."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ldp_kmeans.tables import arrays, vectors
from ldp_kmeans.tables.batches import batch_of_arrow
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.files import File
from ldp_kmeans.tables.source import (
    PIECE_ROWS,
    SAMPLE_LISTS,
    SAMPLE_ROWS,
    Batch,
    FileField,
    Kind,
    Selection,
    Source,
    Votes,
)

_COLUMN_BUFFER_BYTES = 256 << 10  # without a buffer, Arrow loads a row group whole
_MAGIC = b"PAR1"
_ARROW_TYPES = b"\x0cARROW:schema"  # the footer's key, after its length


@dataclass(frozen=True)
class RowGroups:
    file: File
    groups: range
    rows: range  # the same stretch, in rows of the file

    def count_rows(self, selection: Selection) -> int:
        return len(self.rows) - len(self._deleted(self.rows.start, self.rows.stop))

    def read(self, selection: Selection) -> Iterator[Batch]:
        row = self.rows.start
        with _open(self.file, fetch_ahead=not self.file.is_local) as (parquet, _):
            size, keys = selection.block_rows, selection.keys
            for batch in parquet.iter_batches(size, list(self.groups), keys):
                live = np.ones(len(batch), bool)
                live[self._deleted(row, row + len(batch)) - row] = False
                try:
                    yield batch_of_arrow(batch if live.all() else batch.filter(live), selection)
                except BadCell as cell:
                    row += np.flatnonzero(live)[cell.row]
                    raise cell.at(self.file, f"row {row + 1}") from None
                row += len(batch)
        if row != self.rows.stop:
            raise EOFError

    def _deleted(self, start: int, stop: int) -> np.ndarray:
        rows = np.frombuffer(self.file.deleted_rows, np.int64)
        return rows[rows.searchsorted(start) : rows.searchsorted(stop)]


def inspect(file: File) -> Source | None:
    with _open(file, fetch_ahead=False) as (parquet, footer):
        metadata, schema = parquet.metadata, parquet.schema_arrow
        # Some writers leave the file's own count of rows at 0.
        sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        if not sum(sizes):
            return None
        with suppress(
            pa.ArrowNotImplementedError
        ):  # only Arrow's types tell a duration from a number
            schema = pq.read_schema(pa.BufferReader(footer))
        index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
        fields = [_describe(parquet, column, column.name in index) for column in schema]
    if file.schema is not None:
        by_key = {field.key: field for field in fields}
        absent = FileField("", Kind.EMPTY, "", constant="")  # from a file older than the column
        fields = [by_key.get(key, absent)._replace(name=name, key=key) for name, key in file.schema]
    return Source(file, fields, lambda _: _split(file, sizes), min(sum(sizes), SAMPLE_ROWS))


@contextmanager
def _open(file: File, fetch_ahead: bool) -> Iterator[tuple[pq.ParquetFile, bytes]]:
    """The file under Parquet's own types, and its footer as written.

    Writers store their Arrow types as well, and pyarrow fails on some: polars' 128-bit integers,
    even in a column that is not read, and nulls among lists of fixed size.
    """
    with file.open() as stream:
        footer = _footer(stream, file.size)
        before, key, after = footer.rpartition(_ARROW_TYPES)
        metadata = pq.read_metadata(pa.BufferReader(before + key.lower() + after))
        with pq.ParquetFile(
            stream,
            metadata=metadata,
            buffer_size=_COLUMN_BUFFER_BYTES,
            pre_buffer=fetch_ahead,
            page_checksum_verification=True,
        ) as parquet:
            yield parquet, footer


def _footer(stream: BinaryIO, size: int) -> bytes:
    """As a Parquet file of its own."""
    stream.seek(max(0, size - 8))
    end = stream.read(8)
    length = int.from_bytes(end[:4], "little")
    if end[4:] != _MAGIC or length + 12 > size:
        raise EOFError
    stream.seek(size - 8 - length)
    return _MAGIC + stream.read(length) + end


def _describe(parquet: pq.ParquetFile, column: pa.Field, is_index: bool) -> FileField:
    name, kind = column.name, column.type
    if arrays.is_numeric(kind):
        return FileField(name, Kind.INDEX if is_index else Kind.NUMBER, name)
    if vectors.is_vector(kind):
        if length := vectors.fixed_length(kind):
            return FileField(name, Kind.VECTOR, name, length)
        lengths = _first_lengths(parquet, name)
        return FileField(
            name, Kind.VECTOR, name, next(iter(lengths), 0), votes=Votes(lists=len(lengths))
        )
    if pa.types.is_null(kind) or (pa.types.is_list(kind) and pa.types.is_null(kind.value_type)):
        return FileField(name, Kind.EMPTY, name, constant="")
    return FileField(name, Kind.NESTED if pa.types.is_struct(kind) else Kind.OTHER, name)


def _first_lengths(parquet: pq.ParquetFile, name: str) -> list[int]:
    lengths: list[int] = []
    for batch in parquet.iter_batches(256, columns=[name]):
        lengths += filter(None, vectors.lengths(batch.column(name)).tolist())
        if len(lengths) >= SAMPLE_LISTS:
            break
    return lengths


def _split(file: File, sizes: list[int]) -> list[RowGroups]:
    parts = []
    first_group = first_row = row = 0
    for end, size in enumerate(sizes, 1):
        row += size
        if row - first_row >= PIECE_ROWS or (end == len(sizes) and row > first_row):
            parts.append(RowGroups(file, range(first_group, end), range(first_row, row)))
            first_group, first_row = end, row
    return parts
