"""Works out from a CSV file's first lines its delimiter, its header and where its data start."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.columns import check_file_width, fold
from ldp_kmeans.tables.csv_records import split_records
from ldp_kmeans.tables.files import File
from ldp_kmeans.tables.numerals import first_text, is_missing, is_number
from ldp_kmeans.tables.options import ReadOptions
from ldp_kmeans.tables.source import SAMPLE_ROWS
from ldp_kmeans.tables.text import Chunk

_EXCEL_HINT = re.compile(rb'"?sep=([\t -/:-@|~^])"?[,;\t ]*\n', re.I)
_LAYOUT_ROWS = 100  # enough to outvote any title, and quick to read once for each delimiter
_YEARS = range(1900, 2101)


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """A row such as #12,3,4 is data whose id happens to start like a comment."""
        first, *rest = self.cells
        return first.startswith("#") and not (rest and all(map(is_number, rest)))

    @property
    def filled_width(self) -> int:
        return max((position for position, cell in enumerate(self.cells, 1) if cell), default=0)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int  # cells in a usual row
    header: Row | None
    rows: list[Row]  # the first rows of data


def detect_layout(file: File, sample: bytes, options: ReadOptions, wanted: Sequence[str]) -> Layout:
    delimiter = options.delimiter or ("\t" if options.format == "tsv" else None)
    chunk = Chunk(sample, 1)
    if hint := _EXCEL_HINT.match(sample):
        delimiter = delimiter or hint[1].decode()
        chunk = Chunk(sample[hint.end() :], 2)
    delimiter = delimiter or _detect_delimiter(chunk, options.decimal)
    rows = _rows(chunk, delimiter, SAMPLE_ROWS)
    if not rows:
        return Layout(delimiter, 0, None, [])
    check_file_width(max(len(row.cells) for row in rows), file)
    top = _Top(file, rows, wanted)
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


def _rows(chunk: Chunk, delimiter: str, count: int) -> list[Row]:
    records = split_records(chunk, delimiter)[0][:count]
    return [
        Row(line, [cell.strip() for cell in cells])
        for line, cells in zip(records.lines.tolist(), records.cells())
    ]


def _usual_rows(rows: list[Row]) -> list[Row]:
    """The rows of the commonest width. A tie goes to the last, since titles come first."""
    rows = [row for row in rows if not row.is_comment] or rows
    widths = Counter(len(row.cells) for row in reversed(rows))
    width = max(widths, key=widths.__getitem__, default=0)
    return [row for row in rows if len(row.cells) == width]


def _detect_delimiter(chunk: Chunk, decimal: str | None) -> str:
    """The mark that cuts the most rows alike and, among equals, leaves the most numbers whole."""
    scores: dict[str, tuple[bool, int, float]] = {}
    for mark in "\t;|, ":
        if mark.encode() not in chunk.data or (mark == decimal and b'"' not in chunk.data):
            continue
        rows = _usual_rows(_rows(chunk, mark, _LAYOUT_ROWS))
        if not rows or len(rows[0].cells) == 1:
            continue
        cells = [cell for row in rows[-10:] for cell in row.cells if cell]
        numeric_share = sum(1 for cell in cells if is_number(cell)) / max(1, len(cells))
        if mark != " " or (not scores and numeric_share > 0.5):
            scores[mark] = (numeric_share > 0, len(rows), numeric_share)
    return max(scores, key=scores.__getitem__, default=";" if decimal == "," else ",")


class _Top:
    """The first rows of a file: perhaps titles, perhaps a header, then data."""

    def __init__(self, file: File, rows: list[Row], wanted: Sequence[str]) -> None:
        self._file, self._rows = file, rows
        self._wanted = {fold(name) for name in wanted}
        self._usual = _usual_rows(rows[:_LAYOUT_ROWS])
        self.width = len(self._usual[0].cells)
        self._needed = max(row.filled_width for row in self._usual)
        columns = [list(cells) for cells in zip(*(row.cells for row in self._usual))]
        self._numeric = [
            position
            for position, cells in enumerate(columns)
            if any(map(is_number, cells)) and first_text(cells[1:] or cells) is None
        ]

    def first_row_of_table(self) -> int:
        for position, row in enumerate(self._rows):
            if self._is_data(row) or (self._fits(row) and not row.is_comment):
                return position
        return 0

    def header(self, is_declared: bool | None) -> Row | int:
        """The header, or where the data start if there is none."""
        start = next((at for at, row in enumerate(self._rows) if self._is_data(row)), None)
        above = self._rows[:start]
        for row in self._rows[: None if start is None else start + 1]:
            if self._names_what_is_wanted(row):
                return row
        if header := self._best_names(above):
            return header
        if start is None:
            return self._rows[0]
        first = self._rows[start]
        if is_declared or self._is_numbered_header(first):
            return first
        if any(not row.is_comment for row in above) or self._may_be_header(first):
            raise InputError(
                f"{self._file}, line {first.line}: cannot tell whether the table has a header; "
                "give --header or --no-header (or, for one column of decimal commas, --decimal ,)"
            )
        return start

    def _cells_over_numbers(self, row: Row) -> list[str]:
        return [row.cells[position] for position in self._numeric if position < len(row.cells)]

    def _fits(self, row: Row) -> bool:
        return len(row.cells) >= self._needed and row.filled_width <= self.width

    def _is_data(self, row: Row) -> bool:
        if row.is_comment:
            return False
        if not self._fits(row):
            return all(map(is_number, row.cells))
        cells = self._cells_over_numbers(row)
        return any(map(is_number, cells)) or (any(cells) and all(map(is_missing, cells)))

    def _names_what_is_wanted(self, row: Row) -> bool:
        return bool(self._wanted) and self._fits(row) and self._wanted <= set(map(fold, row.cells))

    def _best_names(self, rows: list[Row]) -> Row | None:
        """The first row with the most names over numeric columns, which a title has few of."""

        def name_count(row: Row) -> int:
            cells = self._cells_over_numbers(row) if self._numeric else row.cells
            return sum(1 for cell in cells if cell and not is_number(cell))

        def is_title(row: Row) -> bool:
            return row.filled_width == 1 and self._needed > 1

        candidates = [
            row
            for row in rows
            if len(row.cells) >= self._needed and name_count(row) and not is_title(row)
        ]
        plain = [row for row in candidates if not row.is_comment]
        if plain:
            return max(plain, key=lambda row: (self._fits(row), name_count(row)))
        # numpy.savetxt writes its header as a comment.
        if candidates and candidates[-1] is rows[-1]:
            extra = rows[-1].cells[0] == "#"
            return rows[-1] if rows[-1].filled_width <= self.width + extra else None
        return None

    def _counts_from(self, row: Row) -> int | None:
        """The first number of a row whose numbers go up by one, as in 0,1,2 or 2019,2020."""
        numbers = [cell for cell in row.cells if is_number(cell)]
        if len(numbers) < 2 or not (numbers[0].isdecimal() and len(numbers[0]) <= 4):
            return None
        first = int(numbers[0])
        return first if numbers == [str(first + step) for step in range(len(numbers))] else None

    def _is_numbered_header(self, row: Row) -> bool:
        """pandas calls unnamed columns 0, 1, 2. Above fractions, that is no row of data."""
        numbered = [at for at, cell in enumerate(row.cells[: self.width]) if is_number(cell)]
        below = [other.cells[at] for other in self._usual if other is not row for at in numbered]
        only_fractions = bool(below) and not any(cell.lstrip("-").isdecimal() for cell in below)
        return self._counts_from(row) == 0 and only_fractions

    def _may_be_header(self, row: Row) -> bool:
        if any(not (is_number(cell) or is_missing(cell)) for cell in self._cells_over_numbers(row)):
            return True
        first = self._counts_from(row)
        return first is not None and (first == 0 or first in _YEARS)
