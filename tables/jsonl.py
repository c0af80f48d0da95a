"""JSON Lines: an object, or a list of numbers, on each line."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json as arrow_json

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_DIMENSION
from ldp_kmeans.tables import numerals, vectors
from ldp_kmeans.tables.batches import batch_of_arrow, batch_of_records
from ldp_kmeans.tables.evidence import kind_of
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.options import ReadOptions
from ldp_kmeans.tables.source import (
    Batch,
    FileField,
    Kind,
    Selection,
    Source,
    position_name,
    rows_to_sample,
)
from ldp_kmeans.tables.stretches import Stretch, stretches_of
from ldp_kmeans.tables.text import NEWLINE, Chunk, Sample, TextFile


@dataclass(frozen=True)
class JsonLines:
    stretch: Stretch
    list_length: int | None  # set where the lines are lists
    notation: numerals.Notation  # of numbers stored as text

    def count_rows(self, selection: Selection) -> int:
        chunks = self.stretch.read(TextFile.chunks, _any_line)
        return sum(_count_objects(chunk) or len(_filled_lines(chunk)) for chunk in chunks)

    def read(self, selection: Selection) -> Iterator[Batch]:
        return self.stretch.read(partial(self._batches, selection), _any_line)

    def _batches(self, selection: Selection, text: TextFile) -> Iterator[Batch]:
        for chunk in text.chunks():
            try:
                yield self._with_arrow(chunk, selection) or self._by_line(text, chunk, selection)
            except BadCell as cell:
                raise cell.at(text.file, f"line {_filled_lines(chunk)[cell.row][0]}") from None

    def _with_arrow(self, chunk: Chunk, selection: Selection) -> Batch | None:
        """None if Arrow refuses, as it does when a column mixes numbers and text."""
        if self.list_length is not None or not (rows := _count_objects(chunk)):
            return None
        types = {
            field.key: pa.float64() if field.element is None else pa.list_(pa.float64())
            for field in selection.values
        }
        user = selection.user_id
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
            if len(table) == rows:
                return batch_of_arrow(table.combine_chunks().to_batches()[0], selection)
        return None

    def _by_line(self, text: TextFile, chunk: Chunk, selection: Selection) -> Batch:
        records = [_parse(text, *line, self.list_length) for line in _filled_lines(chunk)]
        return batch_of_records(records, selection, self.notation)


def inspect(sample: Sample, options: ReadOptions) -> Source | None:
    text, first_line = sample.text, sample.data.lstrip().partition(b"\n")[0]
    rows = rows_to_sample(first_line.count(b","))
    while len(lines := _filled_lines(Chunk(sample.data, 1))[:rows]) < rows and sample.grow():
        pass
    first = _loads(first_line)
    if len(lines) == 1 and first == []:
        return None
    if len(lines) == 1 and _is_whole_table(first):
        raise InputError(
            f"{text.file}: this is one JSON document, and JSON Lines is needed, with one row on "
            'each line; in pandas, use to_json(orient="records", lines=True)'
        )
    is_flat_list = isinstance(first, list) and not any(type(cell) in (list, dict) for cell in first)
    list_length = len(first) if is_flat_list else None
    records = {number: _parse(text, number, line, list_length) for number, line in lines}
    # In the order that most rows have them.
    orders = Counter(map(tuple, records.values())).most_common()
    columns: dict[str | int, dict[int, Any]] = {key: {} for keys, _ in orders for key in keys}
    for number, record in records.items():
        for key, cell in record.items():
            columns[key][number] = cell
    fields = [_describe(key, cells) for key, cells in columns.items()]
    notation = numerals.Notation(options.decimal or ".", is_sure=options.decimal is not None)

    def split(selection: Selection) -> list[JsonLines]:
        return [JsonLines(stretch, list_length, notation) for stretch in stretches_of(text)]

    is_named = list_length is None
    return Source(
        text.file,
        fields,
        split,
        len(lines),
        is_named,
        omits_nulls=is_named,
        encoding=text.encoding,
        options=("encoding",),
    )


def _any_line(*_: object) -> bool:
    """JSON has no line break inside a string."""
    return True


def _count_objects(chunk: Chunk) -> int:
    """The lines that are not empty, or 0 unless all of those start like an object."""
    data = np.frombuffer(chunk.data, np.uint8)
    firsts = data[np.append(0, np.flatnonzero(data[:-1] == NEWLINE) + 1)]
    firsts = firsts[firsts != NEWLINE]
    return len(firsts) if (firsts == ord("{")).all() else 0


def _filled_lines(chunk: Chunk) -> list[tuple[int, bytes]]:
    lines = enumerate(chunk.data.split(b"\n"), chunk.first_line)
    return [(number, line) for number, line in lines if line and not line.isspace()]


def _loads(line: bytes) -> Any:
    try:
        return json.loads(line.decode(errors="surrogateescape"))
    except (ValueError, RecursionError):
        return None


def _is_whole_table(document: Any) -> bool:
    """As pandas writes one: by columns or by index, or split into names and data."""
    if not (isinstance(document, dict) and document):
        return False
    is_split = "data" in document and not document.keys().isdisjoint({"columns", "schema"})
    return is_split or all(
        type(vectors.as_list(cell, MAX_DIMENSION)) is dict for cell in document.values()
    )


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


def _describe(key: str | int, cells_by_line: dict[int, Any]) -> FileField:
    lengths, others = [], {}
    for line, stored in cells_by_line.items():
        cell = vectors.as_list(stored, MAX_DIMENSION)
        if type(cell) is list and set(map(type, cell)) <= {int, float, type(None)}:
            lengths += [len(cell)] * bool(cell)
        elif cell is not None:
            others[line] = cell
    votes, first_text = numerals.count_votes([str(cell).strip() for cell in others.values()])
    votes = votes._replace(lists=len(lengths))
    is_nested = votes.texts and all(type(cell) is dict for cell in others.values())
    kind = kind_of(votes)
    return FileField(
        key if isinstance(key, str) else position_name(key),
        Kind.NESTED if is_nested and kind is Kind.OTHER else kind,
        key,
        length=lengths[0] if kind is Kind.VECTOR else 0,
        text_line=None if first_text is None else list(others)[first_text],
        votes=votes,
    )
