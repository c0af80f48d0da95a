"""Avro container files, split at the marker that closes each block."""

import io
import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, BinaryIO

import fastavro
from fastavro.read import HEADER_SCHEMA

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.batches import batch_of_records
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.files import File
from ldp_kmeans.tables.numerals import Notation
from ldp_kmeans.tables.source import SAMPLE_LISTS, Batch, FileField, Kind, Selection, Source, Votes

PIECE_BYTES = 16 << 20
_MARKER_BYTES = 16
_SEARCH_BYTES = 1 << 16
_RECORD_VALUES = 100_000  # decoded at a time: as Python objects they take ten times the room
_LIST_SEARCH_ROWS = 10_000  # a list column that is empty for so long is not a vector
_NUMERIC_TYPES = ("int", "long", "float", "double")
_BUILT_IN_CODECS = ("null", "deflate", "bzip2", "xz")
_SCHEMA = "avro.schema"


@dataclass(frozen=True)
class ByteRange:
    """The blocks that begin at or after `start`, and before `stop`."""

    file: File
    marker: bytes
    start: int
    stop: int
    record_width: int

    def count_rows(self, selection: Selection) -> int:
        return self._count(self.start, self.stop)

    def read(self, selection: Selection) -> Iterator[Batch]:
        with self.file.open() as stream:
            header, schema = _read_header(stream)
            self._seek_block(stream, self.start)
            records = _records(stream, self.stop, header, _decoding_only(schema, selection.keys))
            user = selection.user_id
            types = [one["type"] for one in schema["fields"] if user and one["name"] == user.key]
            id_bytes = 4 if '"float"' in json.dumps(types) else 8
            row = 0
            while batch := list(islice(records, max(1, _RECORD_VALUES // self.record_width))):
                try:
                    yield batch_of_records(batch, selection, Notation(), id_bytes)
                except BadCell as cell:
                    row += self._count(0, self.start) + cell.row
                    raise cell.at(self.file, f"row {row + 1}") from None
                row += len(batch)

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
        header, schema = _read_header(stream)
        header_end, marker = stream.tell(), header["sync"]
        stream.seek(file.size - _MARKER_BYTES)
        if stream.read(_MARKER_BYTES) != marker:
            raise EOFError
        if not (isinstance(schema, dict) and schema["type"] == "record"):
            raise InputError(f"{file}: the Avro schema must be a record")
        stream.seek(header_end)
        records = _records(stream, file.size, header, _decoding_only(schema, ()))
        first = _first_record(file, records, header["meta"].get("avro.codec", b"null").decode())
        if first is None:
            return None
        named = {"null": Kind.EMPTY} | dict.fromkeys(_NUMERIC_TYPES, Kind.NUMBER)
        kinds = {field["name"]: _kind(field["type"], named) for field in schema["fields"]}
        lists = [name for name, kind in kinds.items() if kind is Kind.VECTOR]
        rows, lengths = _first_lengths(chain([first], records), lists)
    fields = [
        FileField(
            name, kind, name, next(iter(lengths[name]), 0), votes=Votes(lists=len(lengths[name]))
        )
        if kind is Kind.VECTOR
        else FileField(name, kind, name)
        for name, kind in kinds.items()
    ]
    width = sum(field.length or 1 for field in fields)

    def split(selection: Selection) -> list[ByteRange]:
        return [
            ByteRange(file, marker, start, min(start + PIECE_BYTES, file.size), width)
            for start in range(header_end, file.size, PIECE_BYTES)
        ]

    return Source(file, fields, split, rows)


def _read_header(stream: BinaryIO) -> tuple[Any, Any]:
    header: Any = fastavro.schemaless_reader(stream, HEADER_SCHEMA, None)
    return header, json.loads(header["meta"][_SCHEMA])


def _decoding_only(schema: Any, keys: Collection[str | int]) -> Any:
    """Other fields lose their logical types: Python has no date for many that Avro allows."""

    def plain(part: Any) -> Any:
        if isinstance(part, list):
            return list(map(plain, part))
        if not isinstance(part, dict) or (part.get("type") == "fixed" and "precision" in part):
            return part  # a field that is used may refer to this decimal by name
        return {key: plain(inner) for key, inner in part.items() if key != "logicalType"}

    fields = [field if field["name"] in keys else plain(field) for field in schema["fields"]]
    return schema | {"fields": fields}


def _records(stream: BinaryIO, stop: int, header: Any, schema: Any) -> Iterator[Any]:
    """Of the blocks that begin before `stop`, decoded by `schema` in place of the file's own."""
    changed = io.BytesIO()
    meta = header["meta"] | {_SCHEMA: json.dumps(schema).encode()}
    fastavro.schemaless_writer(changed, HEADER_SCHEMA, header | {"meta": meta})
    joined: Any = _Joined(changed.getvalue(), stream)
    blocks = fastavro.block_reader(joined, handle_unicode_errors="surrogateescape")
    while stream.tell() < stop:
        yield from next(blocks)


class _Joined:
    """A header, and then a stream from where it stands."""

    def __init__(self, header: bytes, stream: BinaryIO) -> None:
        self._header, self._stream = io.BytesIO(header), stream
        self.tell = stream.tell

    def read(self, size: int) -> bytes:
        return self._header.read(size) or self._stream.read(size)


def _read_long(stream: BinaryIO) -> Any:
    return fastavro.schemaless_reader(stream, "long", None)


def _first_record(file: File, records: Iterator[Any], codec: str) -> dict[str, Any] | None:
    try:
        return next(records, None)
    except ValueError as error:
        if codec in _BUILT_IN_CODECS or "install" not in str(error):
            raise
        raise InputError(
            f"{file}: its codec needs a library: pip install 'fastavro[{codec}]'"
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
        return Kind.NESTED if schema["type"] == "record" else _kind(schema["type"], named)
    kind = Kind.NUMBER if schema["logicalType"] == "decimal" else Kind.OTHER
    if "name" in schema:
        named[schema["name"]] = kind
    return kind


def _first_lengths(records: Iterator[Any], names: list[str]) -> tuple[int, dict[str, list[int]]]:
    """How many rows were looked at, and the lengths of each column's first lists."""
    rows, lengths = 0, defaultdict(list)
    for record in islice(records, _LIST_SEARCH_ROWS):
        rows += 1
        for name in filter(record.get, names):
            lengths[name].append(len(record[name]))
        if all(len(lengths[name]) >= SAMPLE_LISTS for name in names):
            break
    return rows, lengths
