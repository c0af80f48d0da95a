"""JSON Lines, one piece to a file: an object, or a list of numbers, on each line."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.json as arrow_json

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import numerals
from ldp_kmeans.tables.batches import batch_of_arrow, batch_of_records
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.options import ReadOptions
from ldp_kmeans.tables.source import (
    SAMPLE_ROWS,
    Batch,
    Field,
    Kind,
    Selection,
    Source,
    position_name,
)
from ldp_kmeans.tables.text import Chunk, TextFile


@dataclass(frozen=True)
class JsonLinesFile:
    text: TextFile
    selection: Selection
    list_length: int | None  # set where the lines are lists
    decimal: str | None  # of numbers stored as text

    def count_rows(self) -> int:
        return sum(1 for chunk in self.text.chunks() for _ in _filled_lines(chunk))

    def read(self) -> Iterator[Batch]:
        for chunk in self.text.chunks():
            if lines := dict(_filled_lines(chunk)):
                try:
                    yield self._with_arrow(chunk, list(lines.values())) or self._by_line(lines)
                except BadCell as cell:
                    raise cell.at(self.text.file, f"line {list(lines)[cell.row]}") from None

    def _with_arrow(self, chunk: Chunk, lines: list[bytes]) -> Batch | None:
        """None if Arrow refuses, as it does when a column mixes numbers and text."""
        if self.list_length is not None or not all(line.startswith(b"{") for line in lines):
            return None
        types = {
            field.key: pa.float64() if field.element is None else pa.list_(pa.float64())
            for field in self.selection.values
        }
        user = self.selection.user_id
        for id_type in (pa.int64(), pa.string()) if user else (None,):
            schema = pa.schema(types | ({user.key: id_type} if user else {}))
            try:
                table = arrow_json.read_json(
                    pa.BufferReader(chunk.data),
                    arrow_json.ReadOptions(use_threads=False, block_size=len(chunk.data) + 1),
                    arrow_json.ParseOptions(schema, unexpected_field_behavior="ignore"),
                )
                table.validate(full=True)
            except pa.ArrowInvalid:
                continue
            if len(table) == len(lines):
                return batch_of_arrow(table.combine_chunks().to_batches()[0], self.selection)
        return None

    def _by_line(self, lines: dict[int, bytes]) -> Batch:
        records = [_parse(self.text, *line, self.list_length) for line in lines.items()]
        return batch_of_records(records, self.selection, self.decimal)


def inspect(text: TextFile, sample: bytes, options: ReadOptions) -> Source | None:
    lines = list(islice(_filled_lines(Chunk(sample, 1)), SAMPLE_ROWS))
    first = _loads(lines[0][1])
    if first == [] and len(lines) == 1:
        return None
    is_flat_list = isinstance(first, list) and not any(type(cell) in (list, dict) for cell in first)
    list_length = len(first) if is_flat_list else None
    columns: dict[str | int, dict[int, Any]] = defaultdict(dict)
    for number, line in lines:
        for key, cell in _parse(text, number, line, list_length).items():
            columns[key][number] = cell
    fields = [_describe(key, cells) for key, cells in columns.items()]

    def split(selection: Selection) -> list[JsonLinesFile]:
        return [JsonLinesFile(text, selection, list_length, options.decimal)]

    return Source(text.file, fields, split, has_names=list_length is None)


def _filled_lines(chunk: Chunk) -> Iterator[tuple[int, bytes]]:
    lines = enumerate(chunk.data.split(b"\n"), chunk.first_line)
    return ((number, line) for number, line in lines if line and not line.isspace())


def _loads(line: bytes) -> Any:
    try:
        return json.loads(line.decode(errors="surrogateescape"))
    except (ValueError, RecursionError):
        return None


def _parse(text: TextFile, number: int, line: bytes, list_length: int | None) -> dict[Any, Any]:
    record = _loads(line)
    if list_length is None and isinstance(record, dict):
        return record
    if isinstance(record, list) and len(record) == list_length:
        return dict(enumerate(record))
    expected = "object" if list_length is None else f"list of {list_length}"
    hint = "" if line.isascii() or text.encoding == "utf-8" else " (or check --encoding)"
    raise InputError(
        f"{text.file}, line {number}: not one whole JSON {expected}; "
        f"JSON Lines has one on each line, with no array around them{hint}"
    )


def _describe(key: str | int, cells_by_line: dict[int, Any]) -> Field:
    name = key if isinstance(key, str) else position_name(key)
    filled = {line: cell for line, cell in cells_by_line.items() if cell not in (None, [])}
    if not filled:
        return Field(name, Kind.EMPTY, key)
    first = next(iter(filled.values()))
    if isinstance(first, list) and all(type(x) in (int, float) or x is None for x in first):
        return Field(name, Kind.VECTOR, key, len(first))
    if (row := numerals.first_text([str(cell).strip() for cell in filled.values()])) is not None:
        return Field(name, Kind.OTHER, key, text_line=list(filled)[row])
    has_numbers = not all(isinstance(x, str) and numerals.is_missing(x) for x in filled.values())
    return Field(name, Kind.NUMBER if has_numbers else Kind.EMPTY, key)
