"""Works out from a CSV file's first lines its delimiter, its header and where its data start."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.columns import check_file_width
from ldp_kmeans.tables.csv_header import LAYOUT_ROWS, Row, Top, usual_rows
from ldp_kmeans.tables.csv_records import Records, split_records
from ldp_kmeans.tables.evidence import fold
from ldp_kmeans.tables.numerals import is_number
from ldp_kmeans.tables.options import ReadOptions
from ldp_kmeans.tables.source import rows_to_sample
from ldp_kmeans.tables.text import Chunk, Sample

_EXCEL_HINT = re.compile(rb'"?sep=([\t -/:-@|~^])"?[,;\t ]*\n', re.I)
_JUDGED_ROWS = 10  # whose cells show how well a delimiter does
_CONTENDING_SHARE = 0.8  # of the rows that the best delimiter cuts alike


class Layout(NamedTuple):
    delimiter: str
    width: int  # cells in a usual row
    header: Row | None
    rows: list[Row]  # the first rows of data that are not blank


class _Cut(NamedTuple):
    """How the sample falls apart at one mark."""

    mark: str
    alike_rows: int
    has_numbers: bool
    keeps_decimal_commas: bool
    fits_first_row: bool
    numeric_share: float

    @property
    def merit(self) -> tuple[bool, bool, float]:
        return self.keeps_decimal_commas, self.fits_first_row, self.numeric_share


def detect_layout(sample: Sample, options: ReadOptions, wanted: Sequence[str]) -> Layout:
    delimiter = options.delimiter or ("\t" if options.format == "tsv" else None)
    if hint := _EXCEL_HINT.match(sample.data):
        delimiter = delimiter or hint[1].decode()
    delimiter = delimiter or _detect_delimiter(sample, options.decimal)
    rows = _rows(sample, delimiter, LAYOUT_ROWS)
    if not rows:
        return Layout(delimiter, 0, None, [])
    check_file_width(max(len(row.cells) for row in rows), sample.text.file)
    rows = _rows(sample, delimiter, rows_to_sample(len(usual_rows(rows)[0].cells)))
    top = Top(sample.text.file, rows, wanted)
    start = top.first_row_of_table() if options.header is False else top.header(options.header)
    if isinstance(start, Row):
        header = _without_comment_mark(start, delimiter, wanted)
        return Layout(delimiter, top.width, header, [row for row in rows if row.line > start.line])
    return Layout(delimiter, top.width, None, rows[start:])


def _without_comment_mark(header: Row, delimiter: str, wanted: Sequence[str]) -> Row:
    first, *rest = header.cells
    if first == "#" and delimiter == " ":
        return Row(header.line, rest)
    if first == "#" or fold(first) in map(fold, wanted):
        return header
    return Row(header.line, [first.removeprefix("#").strip(), *rest])


def _rows(sample: Sample, delimiter: str, count: int) -> list[Row]:
    def filled() -> Records:
        hint = _EXCEL_HINT.match(sample.data)
        chunk = Chunk(sample.data[hint.end() :], 2) if hint else Chunk(sample.data, 1)
        records, _ = split_records(chunk, delimiter, sample.is_whole)
        return records[records.blank_widths() == 0]

    while len(records := filled()) < count and sample.grow():
        pass
    return [
        Row(line, [cell.strip() for cell in cells])
        for line, cells in zip(records.lines[:count].tolist(), records.cells())
    ]


def _detect_delimiter(sample: Sample, decimal: str | None) -> str:
    """Of the marks that cut most rows alike, the one that leaves the most numbers whole.

    A few rows more or less decide nothing, nor does a difference that one row could make.
    """
    if decimal == "," and _is_one_column(_rows(sample, ";", LAYOUT_ROWS)):
        return ";"
    cuts = [cut for mark in "\t;|," if (cut := _cut_at(sample, mark))]
    if not cuts:
        spaces = _cut_at(sample, " ")
        return " " if spaces and spaces.numeric_share > 0.5 else ";" if decimal == "," else ","
    cuts = [cut for cut in cuts if cut.has_numbers] or cuts
    most = max(cut.alike_rows for cut in cuts)
    is_small = most <= _JUDGED_ROWS
    least = most if is_small else _CONTENDING_SHARE * most
    contenders = (cut for cut in cuts if cut.alike_rows >= least)
    best, *others = sorted(contenders, key=lambda cut: cut.merit, reverse=True)
    for other in others:
        is_close = best.numeric_share - other.numeric_share <= 1 / _JUDGED_ROWS
        if is_close and best.merit[:2] == other.merit[:2] and not is_small:
            raise InputError(
                f"{sample.text.file}: its cells may be separated by {best.mark!r} or by "
                f"{other.mark!r}; give --delimiter"
            )
    return best.mark


def _is_one_column(rows: list[Row]) -> bool:
    numbers = sum(len(row.cells) == 1 and bool(is_number(row.cells[0])) for row in rows)
    return 2 * numbers >= len(rows)


def _cut_at(sample: Sample, mark: str) -> _Cut | None:
    if mark.encode() not in sample.data:
        return None
    rows = _rows(sample, mark, LAYOUT_ROWS)
    usual = usual_rows(rows)
    if not usual or len(usual[0].cells) == 1:
        return None
    judged = [[cell for cell in row.cells if cell] for row in usual[-_JUDGED_ROWS:]]
    numbers = [[cell for cell in cells if is_number(cell)] for cells in judged]
    with_commas = sum(any("," in cell for cell in cells) for cells in numbers)
    shares = [len(found) / max(1, len(cells)) for found, cells in zip(numbers, judged)]
    return _Cut(
        mark,
        alike_rows=len(usual),
        has_numbers=sum(map(bool, numbers)) > (len(judged) == _JUDGED_ROWS),
        keeps_decimal_commas=mark != "," and 2 * with_commas > len(judged),
        fits_first_row=usual[0] is rows[0],
        numeric_share=sum(shares) / len(shares),
    )
