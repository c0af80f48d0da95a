"""Spells user ids as text, the same way whatever type a file stores them in."""

from collections.abc import Sequence
from decimal import Decimal
from uuid import UUID

import numpy as np
import pyarrow as pa

from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.failures import BadCell


def ids_from_arrow(array: pa.Array, column: str) -> pa.Array:
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if not (pa.types.is_integer(array.type) or array.type in (pa.string(), pa.large_string())):
        return ids_from_objects(array.to_pylist(), column)
    # Parquet's reader does not check that text is UTF-8, and a cast from bytes does.
    ids = pc.utf8_trim_whitespace(arrays.decoded(array.cast(pa.string()).cast(pa.binary()), column))
    missing = np.flatnonzero(~(arrays.numbers(pc.binary_length(ids)) > 0))
    if missing.size:
        raise BadCell(missing[0], column, "the user id is missing")
    return ids


def ids_from_objects(cells: Sequence[object], column: str) -> pa.Array:
    texts = [_spell(cell) for cell in cells]
    if None in texts:
        raise BadCell(texts.index(None), column, "a user id must be text or a whole number")
    return ids_from_bytes(arrays.text_as_binary([text or "" for text in texts]), column)


def ids_from_bytes(cells: pa.Array, column: str) -> pa.Array:
    return ids_from_arrow(arrays.decoded(cells, column), column)


def _spell(cell: object) -> str | None:
    if type(cell) in (str, int, UUID):
        return str(cell)
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, bytes):
        # Older writers store text as bytes; anything else is a hash or a binary key.
        text = cell.decode(errors="surrogateescape")
        return text if text.isprintable() else cell.hex()
    # pandas turns a column of integers into floats at the slightest cause.
    if isinstance(cell, float | Decimal) and abs(cell) != float("inf") and cell == int(cell):
        return str(int(cell))
    return None
