"""Moves columns between Arrow, NumPy and Python through their buffers.

`pa.array`, `pa.scalar` and `to_numpy` import pandas when it is installed, which takes longer than
reading most tables.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.source import FileField


def is_numeric(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return is_numeric(kind.value_type)
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def numbers(array: pa.Array) -> np.ndarray:
    """A numeric array's values, NaN where null. A view in its own type if there are no nulls."""
    if array.null_count == len(array):
        return np.full(len(array), np.nan)
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_decimal(array.type):
        # The direct cast can be one bit off the number that the same digits give in a CSV file.
        array = array.cast(pa.string()).cast(pa.float64())
    family = "f" if pa.types.is_floating(array.type) else str(array.type)[0]
    width = array.type.byte_width
    values = np.frombuffer(array.buffers()[1], f"{family}{width}", len(array), array.offset * width)
    if array.null_count:
        values = values.astype(np.float64)
        values[~_bits(array, 0)] = np.nan
    return values


def from_numbers(values: np.ndarray) -> pa.Array:
    native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    buffers = [None, pa.py_buffer(native)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(native.dtype), len(native), buffers)


def point_matrix(
    rows: int, columns: dict[str | int, np.ndarray], fields: Sequence[FileField]
) -> np.ndarray:
    """Gathers the fields from columns by key, where a list column is a matrix."""
    if len(columns) == 1 and (only := columns[fields[0].key]).ndim == 2:
        elements = [field.element for field in fields]
        whole = elements == list(range(only.shape[1]))
        chosen = only if whole else only[:, np.array(elements)]
        return chosen if chosen.dtype == np.float32 else chosen.astype(np.float64)
    matrix = np.empty((rows, len(fields)), order="F")
    for position, field in enumerate(fields):
        column = columns[field.key]
        matrix[:, position] = column if field.element is None else column[:, field.element]
    return matrix


def binary_array(cells: Sequence[bytes]) -> pa.Array:
    offsets = np.zeros(len(cells) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, cells), np.int32, len(cells)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(cells))]
    return pa.Array.from_buffers(pa.binary(), len(cells), buffers)


def text_as_binary(cells: Sequence[str]) -> pa.Array:
    """Broken characters stay broken, for `decoded` to report."""
    return binary_array([cell.encode(errors="surrogatepass") for cell in cells])


def decoded(cells: pa.Array, column: str) -> pa.Array:
    """A binary array as strings."""
    try:
        return cells.cast(pa.string())
    except pa.ArrowInvalid:
        # Arrow does not say where.
        filled = (cell or b"" for cell in cells.to_pylist())
        texts = (cell.decode(errors="replace").encode() == cell for cell in filled)
        row = list(texts).index(False)
        raise BadCell(row, column, "not in the expected encoding; give --encoding") from None


def flags(array: pa.Array) -> np.ndarray:
    """A boolean array that has no nulls."""
    return _bits(array, 1) if len(array) else np.zeros(0, bool)


def _bits(array: pa.Array, buffer: int) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)
