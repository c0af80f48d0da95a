"""Avro container files, split at the marker that closes each block."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, BinaryIO

import fastavro

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.batches import batch_of_records
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.files import File
from ldp_kmeans.tables.source import Batch, Field, Kind, Selection, Source

PIECE_BYTES = 16 << 20
_MARKER_BYTES = 16
_SEARCH_BYTES = 1 << 20
_RECORD_VALUES = 100_000  # decoded at a time: as Python objects they take ten times the room
_LIST_SEARCH_ROWS = 10_000  # a list column that is empty for so long is not a vector
_NUMERIC_TYPES = ("int", "long", "float", "double")
_BUILT_IN_CODECS = ("null", "deflate", "bzip2", "xz")


@dataclass(frozen=True)
class ByteRange:
    """The blocks that begin at or after `start`, and before `stop`."""

    file: File
    selection: Selection
    marker: bytes
    start: int
    stop: int
    record_width: int

    def count_rows(self) -> int:
        return self._count(self.start, self.stop)

    def read(self) -> Iterator[Batch]:
        records = chain.from_iterable(self._blocks())
        row = 0
        while batch := list(islice(records, max(1, _RECORD_VALUES // self.record_width))):
            try:
                yield batch_of_records(batch, self.selection)
            except BadCell as cell:
                row += self._count(0, self.start) + cell.row
                raise cell.at(self.file, f"row {row + 1}") from None
            row += len(batch)

    def _blocks(self) -> Iterator[Any]:
        with self.file.open() as stream:
            blocks = fastavro.block_reader(stream)
            self._seek_block(stream, self.start)
            while stream.tell() < self.stop:
                yield next(blocks)

    def _count(self, start: int, stop: int) -> int:
        """Hops from one block's header to the next."""
        rows = 0
        with self.file.open() as stream:
            self._seek_block(stream, start)
            while stream.tell() < stop:
                count, size = _read_long(stream), _read_long(stream)
                stream.seek(stream.tell() + max(size, 0))
                if count < 0 or stream.read(_MARKER_BYTES) != self.marker:
                    raise EOFError
                rows += count
        return rows

    def _seek_block(self, stream: BinaryIO, start: int) -> None:
        for position in range(max(0, start - _MARKER_BYTES), self.file.size, _SEARCH_BYTES):
            stream.seek(position)
            found = stream.read(_SEARCH_BYTES + _MARKER_BYTES).find(self.marker)
            if found >= 0:
                stream.seek(position + found + _MARKER_BYTES)
                return
        raise EOFError


def inspect(file: File) -> Source | None:
    with file.open() as stream:
        reader: Any = fastavro.reader(stream)
        header_end = stream.tell()
        marker = _marker_before(stream, header_end)
        if _marker_before(stream, file.size) != marker:
            raise EOFError
        stream.seek(header_end)
        schema = reader.writer_schema
        if not (isinstance(schema, dict) and schema["type"] == "record"):
            raise InputError(f"{file}: the Avro schema must be a record")
        first = _first_record(file, reader)
        if first is None:
            return None
        named = {"null": Kind.EMPTY} | dict.fromkeys(_NUMERIC_TYPES, Kind.NUMBER)
        kinds = {field["name"]: _kind(field["type"], named) for field in schema["fields"]}
        lists = [name for name, kind in kinds.items() if kind is Kind.VECTOR]
        lengths = _first_lengths(chain([first], reader), lists)
    kinds.update({name: Kind.OTHER for name in lists if name not in lengths})
    fields = [Field(name, kind, name, lengths.get(name, 0)) for name, kind in kinds.items()]
    width = sum(field.length or 1 for field in fields)

    def split(selection: Selection) -> list[ByteRange]:
        return [
            ByteRange(file, selection, marker, start, min(start + PIECE_BYTES, file.size), width)
            for start in range(header_end, file.size, PIECE_BYTES)
        ]

    return Source(file, fields, split)


def _read_long(stream: BinaryIO) -> Any:
    return fastavro.schemaless_reader(stream, "long", None)


def _marker_before(stream: BinaryIO, end: int) -> bytes:
    stream.seek(end - _MARKER_BYTES)
    return stream.read(_MARKER_BYTES)


def _first_record(file: File, reader: Any) -> dict[str, Any] | None:
    try:
        return next(reader, None)
    except ValueError as error:
        if reader.codec in _BUILT_IN_CODECS or "install" not in str(error):
            raise
        raise InputError(
            f"{file}: its codec needs a library: pip install 'fastavro[{reader.codec}]'"
        ) from None


def _kind(schema: Any, named: dict[str, Kind]) -> Kind:
    """`named` has the kinds of types by name, and gains those that the schema defines."""
    if isinstance(schema, list):
        kinds = {_kind(branch, named) for branch in schema} - {Kind.EMPTY}
        return Kind.OTHER if len(kinds) > 1 else next(iter(kinds), Kind.EMPTY)
    if isinstance(schema, str):
        return named.get(schema, Kind.OTHER)
    if schema["type"] == "array":
        return Kind.VECTOR if _kind(schema["items"], named) is Kind.NUMBER else Kind.OTHER
    if "logicalType" not in schema:
        return _kind(schema["type"], named)
    kind = Kind.NUMBER if schema["logicalType"] == "decimal" else Kind.OTHER
    if "name" in schema:
        named[schema["name"]] = kind
    return kind


def _first_lengths(records: Iterator[dict[str, Any]], names: list[str]) -> dict[str, int]:
    lengths: dict[str, int] = {}
    for record in islice(records, _LIST_SEARCH_ROWS):
        lengths = {name: len(record[name]) for name in names if record[name]} | lengths
        if len(lengths) == len(names):
            break
    return lengths
