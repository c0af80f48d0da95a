"""From an estimator's arguments to arrays, a domain and users. No message quotes a data value."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.domain import SCALES, WHY_BOUNDS, Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.settings import Start

# How scikit-learn's and NumPy's messages start when they name only shapes and types.
_HARMLESS = ("Found array with", "Sparse data was passed", "float() argument must be")
# How others start, and what to say in their place, since they go on to print the data.
_REWORDED = {
    "Expected 2D array": "X must be 2D. Reshape your data: X.reshape(-1, 1) if it is one column",
    "Expected a 2-dimensional": "X must be 2D. Reshape your data: X.to_frame() if it is one column",
    "Complex data": "Complex data not supported",
}


def column_names(table: Any) -> list[str] | None:
    """Of a DataFrame or an Arrow table whose columns all have text for names."""
    names = list(getattr(table, "column_names" if _is_arrow(table) else "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def positional_names(count: int) -> list[str]:
    return [f"x{position}" for position in range(count)]


def pick_columns(table: Any, wanted: Sequence[str]) -> Any:
    """A table without names is taken to have the wanted columns, in their order."""
    names = column_names(table)
    if names is None or names == list(wanted):
        return table
    present = set(names)
    for name in wanted:
        if name not in present:
            raise InputError(f"X has no column {name!r}")
    return table.select(list(wanted)) if _is_arrow(table) else table[list(wanted)]


def bounded_columns(table: Any, bounds: Mapping[str, Any]) -> Any:
    """The columns that `bounds` names. They keep the table's order, as `cluster_centers_` must."""
    if not bounds or not all(isinstance(name, str) for name in bounds):
        raise InputError('bounds by column must be like {"column": (low, high), ...}')
    positions = {name: position for position, name in enumerate(column_names(table) or ())}
    return pick_columns(table, sorted(bounds, key=lambda name: positions.get(name, -1)))


def as_numbers(table: Any) -> np.ndarray:
    """A (rows, columns) array, with no copy if it is one already. NaN and infinities stay."""
    try:
        values = check_array(table, ensure_all_finite=False, input_name="X")
        if values.dtype.kind == "O":
            values = values.astype(np.float64)
        if values.dtype.kind in "biuf":
            return values
        message, wrong_type = "", False
    except (TypeError, ValueError, OverflowError) as error:
        message = str(error)
        wrong_type = isinstance(error, TypeError) and message.startswith(_HARMLESS)
    # Raised outside the handler, so that the original is not chained.
    raise (TypeError if wrong_type else InputError)(_without_values(message, table))


def domain_of(bounds: Any, radius: Any, scale: str, names: list[str] | None, width: int) -> Domain:
    if bounds is None and radius is None:
        raise InputError(f"give public limits with bounds=(low, high) or radius=R: {WHY_BOUNDS}")
    if bounds is not None and radius is not None:
        raise InputError("give bounds or radius, not both")
    if scale not in SCALES:
        raise InputError(f"scale must be one of {', '.join(SCALES)}")
    if isinstance(bounds, Mapping):
        if len(bounds) != width:
            raise InputError(f"bounds names {len(bounds)} columns, but X has {width}")
        return Domain.box({name: bounds[name] for name in names or bounds}, scale)
    columns = tuple(names or positional_names(width))
    if bounds is None:
        if not isinstance(radius, Real):
            raise InputError("the radius must be a positive, finite number")
        return Domain.ball(columns, float(radius))
    try:
        low, high = (np.broadcast_to(np.asarray(end, float), width).tolist() for end in bounds)
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be (low, high), each one number or {width} of them, "
            'or {"column": (low, high), ...}'
        ) from None
    return Domain(columns, tuple(low), tuple(high), scale)


def start_of(init: Any, domain: Domain) -> Start | None:
    if init is None:
        return None
    if not isinstance(init, Model):
        try:
            return Start(np.array(pick_columns(init, domain.columns), np.float64))
        except (TypeError, ValueError):
            raise InputError("init must be a Model, or public centres with X's columns") from None
    return init.as_start(domain)


def users_of(points: np.ndarray, user_ids: Any, seed: int | None) -> Block:
    """One point for each user, with the ticket that the command's --user-id would give."""
    import pyarrow as pa

    from ldp_kmeans.tables.failures import BadCell
    from ldp_kmeans.tables.user_ids import ids_from_arrow, ids_from_objects
    from ldp_kmeans.tables.user_keys import keys_of
    from ldp_kmeans.tables.users import UserSums

    # In a plain list NumPy would turn a NaN among strings into the id "nan".
    cells = np.asarray(user_ids, None if hasattr(user_ids, "dtype") else object)
    if cells.shape != (len(points),):
        raise InputError(f"user_ids must have one id for each of the {len(points):,} rows")
    try:
        if cells.dtype.kind in "iuU":
            ids = ids_from_arrow(pa.array(cells), "user_ids")
        else:
            plain = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
            ids = ids_from_objects(plain, "user_ids")
    except BadCell as cell:
        raise InputError(f"user_ids[{cell.row}]: {cell.problem}") from None
    except TypeError:  # pandas.NA cannot even be compared
        raise InputError("user_ids: a user id is missing") from None
    tickets = TicketKey.new(seed).tickets(keys_of(ids))
    return UserSums.of(points, tickets).means()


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
