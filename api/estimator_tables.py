"""From arrays, DataFrames and Arrow tables to a matrix. No message quotes a data value."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.utils import check_array

from ldp_kmeans.mechanisms.errors import InputError

# How scikit-learn's and NumPy's messages start when they name only shapes and types.
_HARMLESS = ("Found array with", "Sparse data was passed", "float() argument must be")
# How others start, and what to say in their place, since they go on to print the data.
_REWORDED = {
    "Expected 2D array": "X must be 2D. Reshape your data: X.reshape(-1, 1) if it is one column",
    "Expected a 2-dimensional": "X must be 2D. Reshape your data: X.to_frame() if it is one column",
    "Complex data": "Complex data not supported",
    "np.matrix": "X is a numpy.matrix, which is not supported; pass numpy.asarray(X)",
}


def column_names(table: Any) -> list[str] | None:
    """Of a DataFrame or an Arrow table whose columns all have text for names."""
    names = list(getattr(table, "column_names" if _is_arrow(table) else "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def pick_columns(table: Any, wanted: Sequence[str]) -> Any:
    """A table without names is taken to have the wanted columns, in their order."""
    names = column_names(table)
    if names is None or names == list(wanted):
        return table
    present = set(names)
    stored = [name if name in present else name.rpartition("_")[0] for name in wanted]
    if stored != list(wanted) and present.issuperset(stored):  # elements of list columns
        table = flattened(pick_columns(table, list(dict.fromkeys(stored))))
        names = column_names(table) or []
        present = set(names)
    for name in wanted:
        if name not in present:
            raise InputError(f"X has no column {name!r}")
    _check_named_once(names, set(wanted))
    return table.select(list(wanted)) if _is_arrow(table) else table[list(wanted)]


def bounded_columns(table: Any, bounds: Mapping[str, Any]) -> Any:
    """The columns that `bounds` names. They keep the table's order, as `cluster_centers_` must."""
    if not bounds or not all(isinstance(name, str) for name in bounds):
        raise InputError('bounds by column must be like {"column": (low, high), ...}')
    positions = {name: position for position, name in enumerate(column_names(table) or ())}
    return pick_columns(table, sorted(bounds, key=lambda name: positions.get(name, -1)))


def flattened(table: Any) -> Any:
    """With each list column `v` as `v_0`, `v_1` and so on, as the command reads it."""
    names = column_names(table) or []
    _check_named_once(names, set(names))
    matrices = {name: rows for name in names if (rows := _vectors(table[name], name)) is not None}
    if not matrices:
        return table
    import pyarrow as pa

    columns: list[tuple[str, np.ndarray]] = []
    for name in names:
        if name in matrices:
            columns += [(f"{name}_{at}", cells) for at, cells in enumerate(matrices[name].T)]
        else:
            columns.append((name, as_numbers(pick_columns(table, [name]))[:, 0]))
    return pa.table([cells for _, cells in columns], [name for name, _ in columns])


def as_numbers(table: Any) -> np.ndarray:
    """A (rows, columns) array, with no copy if it is one already. NaN and infinities stay."""
    names = column_names(table) or []
    _check_named_once(names, set(names))
    try:
        values = check_array(table, ensure_all_finite=False, input_name="X")
        if values.dtype.kind == "O":
            values = values.astype(np.float64)
        if values.dtype.kind in "biuf":
            is_masked = isinstance(table, np.ma.MaskedArray)
            return np.where(np.ma.getmaskarray(table), np.nan, values) if is_masked else values
        message, wrong_type = "", False
    except (TypeError, ValueError, OverflowError) as error:
        message = str(error)
        wrong_type = isinstance(error, TypeError) and message.startswith(_HARMLESS)
    # Raised outside the handler, so that the original is not chained.
    raise (TypeError if wrong_type else InputError)(_without_values(message, table))


def _check_named_once(names: Sequence[str], used: Collection[str]) -> None:
    for name, times in Counter(names).items():
        if times > 1 and name in used:
            raise InputError(f"X has {times} columns called {name!r}; rename all but one")


def _vectors(column: Any, name: str) -> np.ndarray | None:
    """The column as a matrix, if it holds lists of numbers."""
    if getattr(getattr(column, "dtype", None), "kind", "O") != "O":
        return None
    import pyarrow as pa

    from ldp_kmeans.tables import vectors
    from ldp_kmeans.tables.failures import BadCell
    from ldp_kmeans.tables.source import FileField, Kind

    try:
        array = column.to_arrow() if hasattr(column, "to_arrow") else column
        array = array if isinstance(array, pa.ChunkedArray | pa.Array) else pa.array(array)
    except (pa.ArrowException, OverflowError):
        return None
    if not vectors.is_vector(array.type):
        return None
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    array = getattr(array, "storage", array)
    length = int(next(filter(None, vectors.lengths(array)), 0))
    try:
        return vectors.matrix(array, FileField(name, Kind.VECTOR, name, length)) if length else None
    except BadCell as cell:
        raise InputError(f"X, row {cell.row}, column {name!r}: {cell.problem}") from None


def _is_arrow(table: Any) -> bool:
    return hasattr(type(table), "column_names")


def _without_values(message: str, table: Any) -> str:
    for start, reworded in _REWORDED.items():
        if message.startswith(start):
            return reworded
    for name in column_names(table) or ():
        if not _holds_numbers(table[name]):
            return f"column {name!r} of X does not hold numbers"
    if message.startswith(_HARMLESS):
        return message
    return "X must hold numbers only, in rows of equal length"


def _holds_numbers(column: Any) -> bool:
    try:
        cells = np.asarray(column)
        cells.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        return False
    return cells.dtype.kind not in "mM"
