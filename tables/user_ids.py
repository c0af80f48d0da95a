"""Spells user ids as text, the same way whatever type a file stores them in."""

from collections.abc import Sequence
from decimal import Decimal
from uuid import UUID

import numpy as np
import pyarrow as pa

from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.source import FileField

_MISSING = "the user id is missing"
_NOT_WHOLE = "a user id must be text or a whole number"
_ROUNDED = "the id was rounded as a float, which merges users; save ids as integers or text"

_WHOLE = "(-?(?:0|[1-9][0-9]*))"
_WITH_ZEROS = rf"^{_WHOLE}(?:\.0+|,0{{1,2}})$"  # 7,000 is likelier to be seven thousand
_MANTISSA = r"-?[0-9](?:\.[0-9]+[eE]\+?|[eE]\+)"  # a bare 7e3 is likelier to be hexadecimal
_WITH_EXPONENT = f"^{_MANTISSA}0*(?:1[0-5]|[0-9])$"
# Past a double's digits, or cut to six as a spreadsheet shows long numbers.
_ROUNDED_TEXT = rf"^(?:{_MANTISSA}0*(?:1[6-9]|[2-9][0-9])|[0-9](?:[.,][0-9]{{1,5}})?E\+1[1-5])$"
_UUID = "^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$"


def ids_from_arrow(array: pa.Array, field: FileField) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if array.null_count or field.is_label:
        return ids_from_objects(array.to_pylist(), field)
    if pa.types.is_floating(array.type):
        return _ids_from_floats(arrays.numbers(array), field)
    if pa.types.is_integer(array.type):
        return array.cast(pa.string())
    if array.type in (pa.string(), pa.large_string()):
        # Parquet's reader does not check that text is UTF-8, and a cast from bytes does.
        return ids_from_bytes(array.cast(pa.binary()), field)
    return ids_from_objects(array.to_pylist(), field)


def ids_from_objects(cells: Sequence[object], field: FileField, float_bytes: int = 8) -> pa.Array:
    """`float_bytes` is the width that floats were stored in."""
    texts = [_spell(cell) for cell in cells]
    if field.is_label:
        texts = [str(cell) if text is None else text for cell, text in zip(cells, texts)]
    else:
        limit = _first_inexact(float_bytes)
        _refuse([isinstance(cell, float) and abs(cell) >= limit for cell in cells], field, _ROUNDED)
        _refuse([text is None for text in texts], field, _NOT_WHOLE)
    return ids_from_bytes(arrays.text_as_binary([text or "" for text in texts]), field)


def ids_from_bytes(cells: pa.Array, field: FileField) -> pa.Array:
    import pyarrow.compute as pc

    texts = arrays.decoded(cells, field.name)
    if field.is_label:
        return texts
    ids = pc.utf8_trim_whitespace(texts)
    _refuse(arrays.numbers(pc.binary_length(ids)) == 0, field, _MISSING)
    if _has_any(ids, b".+"):
        _refuse(arrays.flags(pc.match_substring_regex(ids, _ROUNDED_TEXT)), field, _ROUNDED)
    return ids


def in_plain_spelling(ids: pa.Array) -> pa.Array:
    """One spelling for ids that exports write in several: 7.0 and 7e+00 are 7, and a UUID is in
    small letters. An id that is already so stays the same, and so does its group in a rotation."""
    import pyarrow.compute as pc

    if _has_any(ids, b".,+"):
        ids = pc.replace_substring_regex(ids, _WITH_ZEROS, r"\1")
        chosen = pc.match_substring_regex(ids, _WITH_EXPONENT)
        texts = [_spell(Decimal(text)) or text for text in ids.filter(chosen).to_pylist()]
        ids = pc.replace_with_mask(ids, chosen, arrays.text_as_binary(texts).cast(pa.string()))
    if _has_any(ids, b"-") and _has_any(ids, b"ABCDEF"):
        small = pc.ascii_lower(ids)
        ids = pc.if_else(pc.match_substring_regex(small, _UUID), small, ids)
    return ids


def _ids_from_floats(cells: np.ndarray, field: FileField) -> pa.Array:
    """pandas turns a column of integers into floats at the slightest cause."""
    _refuse(np.isnan(cells), field, _MISSING)
    _refuse(np.abs(cells) >= _first_inexact(cells.itemsize), field, _ROUNDED)
    whole = cells.astype(np.int64)
    _refuse(whole != cells, field, _NOT_WHOLE)
    return arrays.from_numbers(whole).cast(pa.string())


def _first_inexact(float_bytes: int) -> int:
    """From here on, one float stands for several whole numbers."""
    return 2 << np.finfo(f"f{float_bytes}").nmant


def _has_any(ids: pa.Array, marks: bytes) -> bool:
    """Far quicker than a pattern, and most columns of ids have none of the marks."""
    text = bytes(ids.buffers()[2] or b"")
    return any(mark in text for mark in marks)


def _refuse(is_wrong: np.ndarray | list[bool], field: FileField, problem: str) -> None:
    if (rows := np.flatnonzero(is_wrong)).size:
        raise BadCell(rows[0], field.name, problem)


def _spell(cell: object) -> str | None:
    if type(cell) in (str, int, UUID):
        return str(cell)
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, bytes):
        # Older writers store text as bytes; anything else is a hash or a binary key.
        text = cell.decode(errors="surrogateescape")
        return text if text.isprintable() else cell.hex()
    if isinstance(cell, float | Decimal) and abs(cell) != float("inf") and cell == int(cell):
        return str(int(cell))
    return None
