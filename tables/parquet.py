"""Parquet, split by row groups."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.batches import batch_of_arrow
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.files import File
from ldp_kmeans.tables.source import PIECE_ROWS, Batch, Field, Kind, Selection, Source

_COLUMN_BUFFER_BYTES = 256 << 10  # without a buffer, Arrow loads a row group whole


@dataclass(frozen=True)
class RowGroups:
    file: File
    selection: Selection
    groups: range
    rows: range  # the same stretch, in rows of the file

    def count_rows(self) -> int:
        return len(self.rows)

    def read(self) -> Iterator[Batch]:
        row = self.rows.start
        with _open(self.file) as parquet:
            size, keys = self.selection.block_rows, self.selection.keys
            for batch in parquet.iter_batches(size, list(self.groups), keys):
                try:
                    yield batch_of_arrow(batch, self.selection)
                except BadCell as cell:
                    raise cell.at(self.file, f"row {row + cell.row + 1}") from None
                row += len(batch)
        if row != self.rows.stop:
            raise EOFError


def inspect(file: File) -> Source | None:
    with _open(file) as parquet:
        metadata, schema = parquet.metadata, parquet.schema_arrow
        if metadata.num_rows == 0:
            return None
        index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
        fields = [_describe(parquet, column, column.name in index) for column in schema]
        sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    return Source(file, fields, partial(_split, file, sizes))


@contextmanager
def _open(file: File) -> Iterator[pq.ParquetFile]:
    with pa.OSFile(file.location) if file.is_local else file.open() as stream:
        yield pq.ParquetFile(
            stream,
            buffer_size=_COLUMN_BUFFER_BYTES,
            pre_buffer=False,
            page_checksum_verification=True,
        )


def _describe(parquet: pq.ParquetFile, column: pa.Field, is_index: bool) -> Field:
    name = column.name
    if arrays.is_numeric(column.type):
        return Field(name, Kind.INDEX if is_index else Kind.NUMBER, name)
    if arrays.is_list(column.type) and arrays.is_numeric(column.type.value_type):
        length = getattr(column.type, "list_size", None) or _first_length(parquet, name)
        return Field(name, Kind.VECTOR if length else Kind.OTHER, name, length)
    return Field(name, Kind.EMPTY if pa.types.is_null(column.type) else Kind.OTHER, name)


def _first_length(parquet: pq.ParquetFile, name: str) -> int:
    for batch in parquet.iter_batches(256, columns=[name]):
        for length in batch.column(name).value_lengths().to_pylist():
            if length:
                return length
    return 0


def _split(file: File, sizes: list[int], selection: Selection) -> list[RowGroups]:
    parts = []
    first_group = first_row = row = 0
    for end, size in enumerate(sizes, 1):
        row += size
        if row - first_row >= PIECE_ROWS or (end == len(sizes) and row > first_row):
            parts.append(RowGroups(file, selection, range(first_group, end), range(first_row, row)))
            first_group, first_row = end, row
    return parts
