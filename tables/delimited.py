"""CSV and TSV, one piece to a file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import arrays, numerals
from ldp_kmeans.tables.csv_layout import Layout, detect_layout
from ldp_kmeans.tables.csv_records import Records, read_records
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.options import ReadOptions
from ldp_kmeans.tables.source import Batch, Field, Kind, Selection, Source, position_name
from ldp_kmeans.tables.text import TextFile
from ldp_kmeans.tables.user_ids import ids_from_bytes

_TOTAL = re.compile(r"(grand )?totals?:?", re.I)

Columns = dict[str | int, pa.Array]


@dataclass(frozen=True)
class DelimitedFile:
    text: TextFile
    selection: Selection
    delimiter: str
    decimal: str | None
    first_line: int
    width: int  # of a usual row
    named_width: int  # up to the last column that is not a trailing delimiter's

    def count_rows(self) -> int:
        return sum(map(len, read_records(self.text, self.delimiter, self.first_line)))

    def read(self) -> Iterator[Batch]:
        last = None
        for records in read_records(self.text, self.delimiter, self.first_line):
            try:
                yield self._block(records)
            except BadCell as cell:
                raise cell.at(self.text.file, f"line {records.lines[cell.row]}") from None
            last = records[-1:]
        if last and _TOTAL.fullmatch(next(last.cells())[0].strip()):
            raise InputError(
                f"{self.text.file}, line {last.lines[0]}: a row of totals is not a user; remove it"
            )

    def _block(self, records: Records) -> Batch:
        """Tries the fastest way first. Only the slower ones can say what is wrong, and where."""
        columns = (
            self._split_with_arrow(records, pa.float64())
            or self._split_with_arrow(records, pa.binary())
            or self._split_irregular(records)
        )
        values = {field.key: self._numbers(columns, field) for field in self.selection.values}
        user = self.selection.user_id
        ids = ids_from_bytes(columns[user.key], user.name) if user else None
        return Batch(arrays.point_matrix(values, self.selection.values), ids)

    def _numbers(self, columns: Columns, field: Field) -> np.ndarray:
        cells = columns[field.key]
        if cells.type == pa.binary():
            return numerals.parse_numbers(cells, self.decimal, field.name)
        return arrays.numbers(cells)

    def _split_with_arrow(self, records: Records, value_type: pa.DataType) -> Columns | None:
        if not records.is_standard or self.width < self.named_width:
            return None
        types = dict.fromkeys(map(str, self.selection.keys), value_type)
        if self.selection.user_id:
            types[str(self.selection.user_id.key)] = pa.binary()
        spare = [str(position) for position in range(self.named_width, self.width)]
        types.update(dict.fromkeys(spare, pa.binary()))
        data = records.joined()
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(self.width))),
                    block_size=len(data) + 1,
                    use_threads=False,
                ),
                arrow_csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=numerals.MISSING_WORDS,
                    decimal_point=self.decimal or ".",
                ),
            )
        except pa.ArrowInvalid:
            return None
        (batch,) = table.combine_chunks().to_batches()
        if any(any(batch.column(name).to_pylist()) for name in spare):
            return None
        return {key: batch.column(str(key)) for key in self.selection.keys}

    def _split_irregular(self, records: Records) -> Columns:
        columns: dict[int, list[bytes]] = {int(key): [] for key in self.selection.keys}
        for line, cells in zip(records.lines, records.cells()):
            if len(cells) < self.named_width or "".join(cells[self.named_width :]).strip():
                raise InputError(
                    f"{self.text.file}, line {line}: expected {self.named_width} cells "
                    f"but found {len(cells)}"
                )
            for position, column in columns.items():
                column.append(cells[position].encode(errors="surrogateescape"))
        return {position: arrays.binary_array(column) for position, column in columns.items()}


def inspect(
    text: TextFile, sample: bytes, options: ReadOptions, wanted: Sequence[str]
) -> Source | None:
    layout = detect_layout(text.file, sample, options, wanted)
    header = layout.header
    if not layout.rows:
        if any(read_records(text, layout.delimiter, header.line + 1 if header else 2)):
            raise InputError(f"{text.file}: no rows found near the start of the file")
        return None
    usual = [row for row in layout.rows if len(row.cells) == layout.width]
    width = max(row.filled_width for row in ([header, *usual] if header else usual or layout.rows))
    names = header.cells if header else [position_name(position) for position in range(width)]
    fields = [_describe(layout, position, name) for position, name in enumerate(names[:width])]
    split = partial(_split, text, layout, len(fields), options.decimal)
    return Source(text.file, fields, split, header is not None, header.line if header else None)


def _sample_cells(layout: Layout, position: int) -> list[str]:
    return [row.cells[position] if position < len(row.cells) else "" for row in layout.rows]


def _describe(layout: Layout, position: int, name: str) -> Field:
    if any("\udc80" <= character <= "\udcff" for character in name):
        name = name.encode(errors="surrogateescape").decode(errors="replace")
    cells = _sample_cells(layout, position)
    if (row := numerals.first_text(cells)) is not None:
        return Field(name, Kind.OTHER, position, text_line=layout.rows[row].line)
    return Field(
        name, Kind.EMPTY if all(map(numerals.is_missing, cells)) else Kind.NUMBER, position
    )


def _split(
    text: TextFile, layout: Layout, named_width: int, decimal: str | None, selection: Selection
) -> list[DelimitedFile]:
    cells = (cell for field in selection.values for cell in _sample_cells(layout, int(field.key)))
    decimal = decimal or numerals.detect_decimal(cells, text.file, layout.delimiter != ";")
    first_line = layout.rows[0].line
    return [
        DelimitedFile(
            text, selection, layout.delimiter, decimal, first_line, layout.width, named_width
        )
    ]
