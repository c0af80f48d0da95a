"""Finds a CSV file's header among its first rows, or that it has none."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.evidence import fold, kind_of
from ldp_kmeans.tables.files import File
from ldp_kmeans.tables.numerals import count_votes, is_missing, is_number
from ldp_kmeans.tables.source import Kind

LAYOUT_ROWS = 100  # enough to outvote any title, and quick to read once for each delimiter
_YEARS = range(1900, 2101)
# A header's names are published, so text that may be someone's value is not taken for one. Some
# text is a value in any company: 48.858N, $5.50, 48°51', an address. Some may be a name too, if
# there are plain names beside it: 12kg, N48.858, lat=48, ?, unknown.
_is_value = re.compile(r"^\W*\d+(?:[.,]\d|[°º])|\w@[\w-]+\.\w").search
_may_be_value = re.compile(
    r"^\W*(?!(?:19|20)\d\d(?!\d)|\w*_)\d|\d[.,]\d\d|[=(\[<>]\W*\d|^\W+$|^#\S+[!?]$"
    r"|^(?:unknown|missing|error|undefined|redacted|refused|true|false|n\.?[ad]\.?)$",
    re.I,
).search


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


def usual_rows(rows: list[Row]) -> list[Row]:
    """The rows of the commonest width. A tie goes to the last, since titles come first."""
    rows = [row for row in rows if not row.is_comment] or rows
    widths = Counter(len(row.cells) for row in reversed(rows))
    width = max(widths, key=widths.__getitem__, default=0)
    return [row for row in rows if len(row.cells) == width]


class Top:
    """The first rows of a file: perhaps titles, perhaps a header, then data."""

    def __init__(self, file: File, rows: list[Row], wanted: Sequence[str]) -> None:
        self._file, self._rows = file, rows
        self._wanted = {fold(name) for name in wanted}
        self._usual = usual_rows(rows[:LAYOUT_ROWS])
        self.width = len(self._usual[0].cells)
        self._needed = max(row.filled_width for row in self._usual)
        columns = [list(cells) for cells in zip(*(row.cells for row in self._usual))]
        self._numeric = [
            position
            for position, cells in enumerate(columns)
            if any(map(is_number, cells))
            and kind_of(count_votes(cells[1:] or cells)[0]) is not Kind.OTHER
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
        if header := self._best_names(above) or self._over_row_names(above, is_declared):
            if not (is_declared or self._names_what_is_wanted(header)) and self._may_be_data(
                header
            ):
                raise self._doubt(header)
            return header
        if start is None:
            return self._rows[0]
        first = self._rows[start]
        if is_declared or self._is_numbered_header(first):
            return first
        if any(not row.is_comment for row in above) or self._may_be_header(first):
            raise self._doubt(first)
        return start

    def _doubt(self, row: Row) -> InputError:
        return InputError(
            f"{self._file}, line {row.line}: cannot tell whether the table has a header; "
            "give --header or --no-header (or, for one column of decimal commas, --decimal ,)"
        )

    def _over_row_names(self, above: list[Row], is_declared: bool | None) -> Row | None:
        """R, and pandas on request, leave out the name of a first column that names the rows."""
        if not above or above[-1].is_comment or len(above[-1].cells) != self.width - 1:
            return None
        if 2 * sum(row.filled_width == self.width for row in self._usual) <= len(self._usual):
            return None  # it is the last column that has no name: a trailing delimiter's
        # Under one name, or with repeats, the two first cells may be a number with a decimal comma.
        are_distinct = len({row.cells[0] for row in self._usual}) == len(self._usual)
        is_plain = self.width > 2 and are_distinct and all(above[-1].cells)
        return Row(above[-1].line, ["", *above[-1].cells]) if is_plain or is_declared else None

    def _may_be_data(self, header: Row) -> bool:
        names = [cell for cell in self._cells_over_numbers(header) if cell]
        if any(map(_is_value, names)) or (names and all(map(_may_be_value, names))):
            return True
        # Over a column of text, a name is unlike the cells below it.
        below = [row.cells for row in self._usual if row.line > header.line]
        return any(
            sum(_shape(cells[position]) == _shape(name) for cells in below) > 1
            for position, name in enumerate(header.cells[: self.width])
            if name and position not in self._numeric
        )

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


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)
