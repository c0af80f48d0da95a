"""CSV and TSV."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import arrays, numerals
from ldp_kmeans.tables.csv_layout import detect_layout
from ldp_kmeans.tables.csv_records import Records, read_records, starts_record
from ldp_kmeans.tables.evidence import kind_of
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.options import ReadOptions
from ldp_kmeans.tables.source import Batch, FileField, Selection, Source, position_name
from ldp_kmeans.tables.stretches import Stretch, stretches_of
from ldp_kmeans.tables.text import Sample, TextFile
from ldp_kmeans.tables.user_ids import ids_from_bytes

_TOTAL = re.compile(r"(grand )?totals?:?", re.I)

Columns = dict[str | int, pa.Array]


@dataclass(frozen=True)
class DelimitedRows:
    stretch: Stretch
    delimiter: str
    notation: numerals.Notation
    first_line: int
    width: int  # of a usual row
    named_width: int  # up to the last column that is not a trailing delimiter's

    def count_rows(self, selection: Selection) -> int:
        starts_row = partial(starts_record, self.delimiter)
        blocks = self.stretch.read(partial(self._rows, selection), starts_row)
        return sum(len(is_filled) for _, is_filled in blocks)

    def read(self, selection: Selection) -> Iterator[Batch]:
        starts_row = partial(starts_record, self.delimiter)
        return self.stretch.read(partial(self._batches, selection), starts_row)

    def _rows(self, selection: Selection, text: TextFile) -> Iterator[tuple[Records, np.ndarray]]:
        """The filled records, and which rows they are. The others are lines of nulls.

        Such a line is a user with no point, unless it is padding below the table or lacks an id.
        """
        nulls = 0  # since the last filled record
        for records in read_records(text, self.delimiter):
            below = records[0 if text.start else records.lines.searchsorted(self.first_line) :]
            widths = below.blank_widths()
            if self.width == 1:  # spaces and marks are then a cell's text, wherever they stand
                widths[below.ends - below.starts > 1] = 0
            is_null = widths == self.width
            is_filled = (widths == 0)[(widths == 0) | (is_null & (selection.user_id is None))]
            if not is_filled.any():
                nulls += len(is_filled)
                continue
            end = len(is_filled) - int(is_filled[::-1].argmax())
            filled = below[widths == 0] if widths.any() else below
            yield filled, np.append(np.zeros(nulls, bool), is_filled[:end])
            nulls = len(is_filled) - end
        if nulls and not _ends_file(text):
            yield below[:0], np.zeros(nulls, bool)

    def _batches(self, selection: Selection, text: TextFile) -> Iterator[Batch]:
        last = None
        for records, is_filled in self._rows(selection, text):
            if records:
                try:
                    batch = self._block(records, selection)
                except BadCell as cell:
                    raise cell.at(text.file, f"line {records.lines[cell.row]}") from None
                last = records[-1:]
            if len(records) < len(is_filled):
                values = np.full((len(is_filled), len(selection.values)), np.nan)
                values[is_filled] = batch.values if records else np.nan
                batch = Batch(values, None)
            yield batch
        if last and _ends_file(text) and _TOTAL.fullmatch(next(last.cells())[0].strip()):
            raise InputError(
                f"{text.file}, line {last.lines[0]}: a row of totals is not a user; remove it"
            )

    def _block(self, records: Records, selection: Selection) -> Batch:
        """Tries the fastest way first. Only the slower ones can say what is wrong, and where."""
        columns = (
            self._split_with_arrow(records, selection, pa.float64())
            or self._split_with_arrow(records, selection, pa.binary())
            or self._split_irregular(records, selection)
        )
        values = {field.key: self._numbers(columns, field) for field in selection.values}
        user = selection.user_id
        ids = ids_from_bytes(columns[user.key], user) if user else None
        return Batch(arrays.point_matrix(len(records), values, selection.values), ids)

    def _numbers(self, columns: Columns, field: FileField) -> np.ndarray:
        cells = columns[field.key]
        if cells.type == pa.binary():
            return numerals.parse_numbers(cells, self.notation, field.name)
        return arrays.numbers(cells)

    def _split_with_arrow(
        self, records: Records, selection: Selection, value_type: pa.DataType
    ) -> Columns | None:
        if not records.is_standard or self.width < self.named_width:
            return None
        types = dict.fromkeys(map(str, selection.keys), value_type)
        if selection.user_id:
            types[str(selection.user_id.key)] = pa.binary()
        spare = [str(position) for position in range(self.named_width, self.width)]
        types.update(dict.fromkeys(spare, pa.binary()))
        data = records.joined()
        if data.startswith(codecs.BOM_UTF8):  # Arrow would drop it from the first cell
            return None
        quote = '"' if b'"' in data else False  # Arrow is a tenth faster when it looks for none
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(self.width))),
                    block_size=len(data) + 1,
                    use_threads=False,
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter, quote_char=quote, newlines_in_values=True
                ),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=numerals.MISSING_WORDS,
                    decimal_point=self.notation.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        (batch,) = table.combine_chunks().to_batches()
        if any(any(batch.column(name).to_pylist()) for name in spare):
            return None
        return {key: batch.column(str(key)) for key in selection.keys}

    def _split_irregular(self, records: Records, selection: Selection) -> Columns:
        columns: dict[int, list[bytes]] = {int(key): [] for key in selection.keys}
        for line, cells in zip(records.lines, records.cells()):
            if len(cells) < self.named_width or "".join(cells[self.named_width :]).strip():
                raise InputError(
                    f"{self.stretch.text.file}, line {line}: expected {self.named_width} cells "
                    f"but found {len(cells)}"
                )
            for position, column in columns.items():
                column.append(cells[position].encode(errors="surrogateescape"))
        return {position: arrays.binary_array(column) for position, column in columns.items()}


def inspect(sample: Sample, options: ReadOptions, wanted: Sequence[str]) -> Source | None:
    text = sample.text
    delimiter, usual_width, header, rows = detect_layout(sample, options, wanted)
    if not rows:
        for records in read_records(text, delimiter):
            if ((records.blank_widths() == 0) & (records.lines > (header or (1,))[0])).any():
                raise InputError(f"{text.file}: no rows found near the start of the file")
        return None
    usual = [row for row in rows if len(row.cells) == usual_width]
    width = max(row.filled_width for row in ([header, *usual] if header else usual or rows))
    names = header.cells if header else [position_name(position) for position in range(width)]
    fields, marks = [], []
    for position, name in enumerate(names[:width]):
        cells = [row.cells[position] if position < len(row.cells) else "" for row in rows]
        votes, first_text = numerals.count_votes(cells)
        line = None if first_text is None else rows[first_text].line
        name = name.encode(errors="surrogateescape").decode(errors="replace")
        fields.append(FileField(name, kind_of(votes), position, text_line=line, votes=votes))
        marks.append(numerals.Marks.of(cells if votes.numbers else ()))
    sampled, first_line = len(rows), header.line + 1 if header else rows[0].line

    def split(selection: Selection) -> list[DelimitedRows]:
        if options.decimal:
            notation = numerals.Notation(options.decimal, is_sure=True)
        else:
            used = (marks[int(field.key)] for field in selection.values)
            notation = numerals.detect_notation(used, sampled, text.file, delimiter != ";")
        return [
            DelimitedRows(stretch, delimiter, notation, first_line, usual_width, len(fields))
            for stretch in stretches_of(text)
        ]

    return Source(
        text.file,
        fields,
        split,
        sampled,
        has_names=header is not None,
        header_line=header.line if header else None,
        spare_cells=max(0, usual_width - width),
        encoding=text.encoding,
        options=("header", "delimiter", "decimal", "encoding"),
    )


def _ends_file(text: TextFile) -> bool:
    return text.stop in (None, text.file.size)
