"""Numbers as people write them. Each pattern is valid for both `re` and Arrow's RE2."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.failures import BadCell

MISSING_WORDS = ("", "NA", "N/A", "#N/A", "<NA>", "NULL", "None", "\\N")
_MINUS = "\u2212"
_NEUTRAL_GROUPING = "'\u2019\u00a0\u202f"
# By decimal mark. Until that is known, a comma is never taken to separate thousands.
_GROUPING = {None: _NEUTRAL_GROUPING, ".": _NEUTRAL_GROUPING + ",", ",": _NEUTRAL_GROUPING + ". "}


def _number_pattern(decimal: str | None) -> str:
    mark = f"[{decimal or '.'}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_GROUPING[decimal]}][0-9]{{3}})+)"
    finite = f"(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return f"[-+{_MINUS}]?(?:{finite}|(?i:nan|inf|infinity))"


_MISSING = f"(?i:{'|'.join(map(re.escape, MISSING_WORDS))})"
_EITHER = f"(?:{_number_pattern('.')}|{_number_pattern(',')})"
_with_point = re.compile(_number_pattern(".")).fullmatch
_with_comma = re.compile(_number_pattern(",")).fullmatch
is_missing = re.compile(_MISSING).fullmatch
is_number = re.compile(_EITHER).fullmatch
# A column of amounts like $5, (5) or 5% is refused by line rather than left out in silence.
resembles_number = re.compile(f"[-($€£¥]{{0,2}} ?{_EITHER} ?[-)%$€£¥]?").fullmatch


def first_text(cells: list[str]) -> int | None:
    """The position of the first text, if the cells are a column of text with few numbers."""
    filled = [(row, cell) for row, cell in enumerate(cells) if not is_missing(cell)]
    texts = [row for row, cell in filled if not resembles_number(cell)]
    # Stray words must not hide a numeric column: they are reported when it is read.
    return texts[0] if 3 * len(texts) > 2 * len(filled) else None


def detect_decimal(cells: Iterable[str], file: object, point_is_usual: bool) -> str | None:
    """The decimal mark, or None if the cells do not show it. 1,234 alone could be either."""
    points = commas = 0
    doubtful = False
    for cell in cells:
        if "," in cell or "." in cell:
            as_point, as_comma = bool(_with_point(cell)), bool(_with_comma(cell))
            points += as_point and not as_comma
            commas += as_comma and not as_point
            doubtful |= as_point and as_comma and ("," in cell or not point_is_usual)
    if points or commas:
        return "." if points >= commas else ","
    if doubtful:
        raise InputError(
            f"{file}: the mark in its numbers may be decimal or separate thousands; "
            "give --decimal . or --decimal ,"
        )
    return None


def parse_numbers(cells: pa.Array, decimal: str | None, column: str) -> np.ndarray:
    """Converts a binary array that Arrow's own, stricter conversion may have refused."""
    import pyarrow.compute as pc

    text = pc.utf8_trim_whitespace(arrays.decoded(cells, column))
    text = pc.replace_substring_regex(text, f"^{_MISSING}$", "nan")
    valid = arrays.flags(pc.match_substring_regex(text, f"^{_number_pattern(decimal)}$"))
    if not valid.all():
        row = int(valid.argmin())
        if is_number(text[row].as_py()):
            mark = "comma" if decimal == "," else "point"
            raise BadCell(row, column, f"not a number with a decimal {mark}; see --decimal")
        raise BadCell(row, column, "text where a number belongs")
    text = pc.replace_substring_regex(text, f"[{_GROUPING[decimal]}]", "")
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), _MINUS, "-")
    return arrays.numbers(text.cast(pa.float64()))
