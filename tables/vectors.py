"""Columns with a whole point in each cell: lists, tensors, and the vectors of Spark ML."""

from typing import Any

import numpy as np
import pyarrow as pa

from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.source import FileField

_SPARK_FIELDS = ["type", "size", "indices", "values"]
_SPARSE, _DENSE = 0, 1  # Spark's `type`
_LISTS = (
    pa.ListType,
    pa.LargeListType,
    pa.FixedSizeListType,
    pa.ListViewType,
    pa.LargeListViewType,
)
_BAD_INDICES = "the sparse vector's indices do not fit its values or its size"


def is_vector(kind: pa.DataType) -> bool:
    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_struct(kind):
        return [field.name for field in kind] == _SPARK_FIELDS and is_vector(kind["values"].type)
    return isinstance(kind, _LISTS) and arrays.is_numeric(kind.value_type)


def fixed_length(kind: pa.DataType) -> int:
    """0 unless the type itself says."""
    return int(getattr(getattr(kind, "storage_type", kind), "list_size", 0))


def lengths(array: pa.Array) -> np.ndarray:
    """Of each vector; 0 where there is none."""
    if not pa.types.is_struct(array.type):
        return _whole_numbers(array.value_lengths())
    kinds, sizes, _, values = array.flatten()
    return np.where(arrays.numbers(kinds) == _SPARSE, _whole_numbers(sizes), lengths(values))


def matrix(array: pa.Array, field: FileField) -> np.ndarray:
    """A null or empty vector is a row of NaN."""
    present = check_lengths(lengths(array), field)
    if pa.types.is_struct(array.type):
        return _spark_matrix(array, field, present)
    flat = arrays.numbers(array.flatten()).reshape(-1, field.length)
    if present.all():
        return flat
    points = np.full((len(array), field.length), np.nan)
    points[present] = flat
    return points


def check_lengths(lengths: np.ndarray, field: FileField) -> np.ndarray:
    """Which lists hold anything. Those must be as long as the file's first."""
    wrong = np.flatnonzero((lengths != 0) & (lengths != field.length))
    if wrong.size:
        raise BadCell(wrong[0], str(field.key), f"the list does not have {field.length} numbers")
    return lengths != 0


def as_list(cell: Any, most: int) -> Any:
    """A Spark vector from JSON as a list of up to `most` numbers. Anything else stays as it is."""
    if not (type(cell) is dict and {"type", "values"} <= cell.keys() <= set(_SPARK_FIELDS)):
        return cell
    size, indices, values = cell.get("size"), cell.get("indices"), cell["values"]
    if cell["type"] == _DENSE:
        return values
    if not (type(size) is int and size <= most and type(indices) is type(values) is list):
        return cell
    if len(indices) != len(values) or not all(type(i) is int and 0 <= i < size for i in indices):
        return cell
    filled = dict(zip(indices, values))
    return [filled.get(position, 0) for position in range(size)]


def _spark_matrix(array: pa.Array, field: FileField, present: np.ndarray) -> np.ndarray:
    kinds, _, indices, values = array.flatten()
    is_sparse, counts = arrays.numbers(kinds) == _SPARSE, lengths(values)
    if (wrong := np.flatnonzero(lengths(indices) != counts * is_sparse)).size:
        raise BadCell(wrong[0], str(field.key), _BAD_INDICES)
    rows = np.repeat(np.arange(len(array)), counts)
    columns = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    columns[is_sparse[rows]] = _whole_numbers(indices.flatten())
    if (wrong := np.flatnonzero((columns < 0) | (columns >= field.length))).size:
        raise BadCell(rows[wrong[0]], str(field.key), _BAD_INDICES)
    points = np.zeros((len(array), field.length))
    points[rows, columns] = arrays.numbers(values.flatten())
    points[~present] = np.nan
    return points


def _whole_numbers(array: pa.Array) -> np.ndarray:
    return np.nan_to_num(arrays.numbers(array)).astype(np.int64)
