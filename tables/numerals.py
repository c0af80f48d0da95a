"""Numbers as people write them. Each pattern is valid for both `re` and Arrow's RE2."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.source import Votes

MISSING_WORDS = ("", "NA", "N/A", "#N/A", "<NA>", "NULL", "None", "\\N")
_MINUS = "\u2212"
_NEUTRAL_GROUPING = "'\u2019\u00a0\u202f"
_THOUSANDS = {".": ",", ",": ". "}  # by decimal mark
_ROWS_PER_COMMA = 10  # that many rows like 1.234 weigh as much as one with a decimal comma


class Notation(NamedTuple):
    decimal: str = "."
    is_sure: bool = False  # until it is, the other mark is never taken to separate thousands

    @property
    def grouping(self) -> str:
        return _NEUTRAL_GROUPING + _THOUSANDS[self.decimal] * self.is_sure


def _number_pattern(notation: Notation) -> str:
    mark = f"[{notation.decimal}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{notation.grouping}][0-9]{{3}})+)"
    finite = f"(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return f"[-+{_MINUS}]?(?:{finite}|(?i:nan|inf|infinity))"


_MISSING = f"(?i:{'|'.join(map(re.escape, MISSING_WORDS))})"
_POINT, _COMMA = (_number_pattern(Notation(mark, is_sure=True)) for mark in ".,")
_EITHER = f"(?:{_POINT}|{_COMMA})"
_with_point = re.compile(_POINT).fullmatch
_with_comma = re.compile(_COMMA).fullmatch
is_missing = re.compile(_MISSING).fullmatch
is_number = re.compile(_EITHER).fullmatch
# A column of amounts like $5, (5) or 5% is refused by line rather than left out in silence.
resembles_number = re.compile(f"[-($€£¥]{{0,2}} ?{_EITHER} ?[-)%$€£¥]?").fullmatch


def count_votes(cells: Sequence[str]) -> tuple[Votes, int | None]:
    """With the position of the first text."""
    filled = [(row, cell) for row, cell in enumerate(cells) if not is_missing(cell)]
    texts = [row for row, cell in filled if not resembles_number(cell)]
    return Votes(numbers=len(filled) - len(texts), texts=len(texts)), next(iter(texts), None)


class Marks(NamedTuple):
    """Rows of a sample, as the bits of an integer, by what their numbers show."""

    point: int = 0  # the decimal mark can only be a point
    comma: int = 0
    either_point: int = 0  # like 1.234, which could be either
    either_comma: int = 0

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Marks":
        rows = [0, 0, 0, 0]
        for row, cell in enumerate(cells):
            if "," in cell or "." in cell:
                as_point, as_comma = _with_point(cell), _with_comma(cell)
                if as_point or as_comma:
                    rows[2 + ("," in cell) if as_point and as_comma else bool(as_comma)] |= 1 << row
        return cls(*rows)


def detect_notation(
    columns: Iterable[Marks], rows: int, file: object, point_is_usual: bool
) -> Notation:
    """The mark matters only for numbers like 1,234, and one row never decides how those read."""
    joint = Marks()
    for marks in columns:
        joint = Marks(*(mine | theirs for mine, theirs in zip(joint, marks)))
    points, commas, either_point, either_comma = (bits.bit_count() for bits in joint)
    decimal = "," if commas > points else "."
    if points and commas:
        return Notation(decimal)  # reading will name the first cell that disagrees
    needed = 2 + (either_point // _ROWS_PER_COMMA if commas and point_is_usual else 0)
    if points + commas >= min(needed, rows):
        return Notation(decimal, is_sure=True)
    if either_comma or (either_point and (commas or not point_is_usual)):
        raise InputError(
            f"{file}: the mark in its numbers may be decimal or separate thousands; "
            "give --decimal . or --decimal ,"
        )
    return Notation(decimal)


def parse_numbers(cells: pa.Array, notation: Notation, column: str) -> np.ndarray:
    """Converts a binary array that Arrow's own, stricter conversion may have refused."""
    import pyarrow.compute as pc

    text = pc.utf8_trim_whitespace(arrays.decoded(cells, column))
    text = pc.replace_substring_regex(text, f"^{_MISSING}$", "nan")
    valid = arrays.flags(pc.match_substring_regex(text, f"^{_number_pattern(notation)}$"))
    if not valid.all():
        row = int(valid.argmin())
        if is_number(text[row].as_py()):
            mark = "comma" if notation.decimal == "," else "point"
            raise BadCell(row, column, f"not a number with a decimal {mark}; see --decimal")
        raise BadCell(row, column, "text where a number belongs")
    text = pc.replace_substring_regex(text, f"[{notation.grouping}]", "")
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), _MINUS, "-")
    return arrays.numbers(text.cast(pa.float64()))
