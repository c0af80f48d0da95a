"""From an estimator's arguments to arrays, a domain and users. No message quotes a data value."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ldp_kmeans.estimator_tables import pick_columns
from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.domain import METRICS, SCALES, WHY_BOUNDS, Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.settings import Start

_BY_COLUMN = '{"column": (low, high), ...}'


def positional_names(count: int) -> list[str]:
    return [f"x{position}" for position in range(count)]


def domain_of(
    bounds: Any,
    radius: Any,
    scale: str,
    names: list[str] | None,
    width: int,
    metric: str = "euclidean",
) -> Domain:
    if metric not in METRICS:
        raise InputError(f"metric must be one of {', '.join(METRICS)}")
    if scale not in SCALES:
        raise InputError(f"scale must be one of {', '.join(SCALES)}")
    columns = tuple(names or positional_names(width))
    if metric == "cosine":
        if bounds is not None or radius is not None or scale == "bounds":
            raise InputError('metric="cosine" takes no bounds, radius or scale="bounds"')
        return Domain.sphere(columns)
    if bounds is None and radius is None:
        raise InputError(f"give public limits with bounds=(low, high) or radius=R: {WHY_BOUNDS}")
    if bounds is not None and radius is not None:
        raise InputError("give bounds or radius, not both")
    if isinstance(bounds, Mapping):
        # A list column's bounds hold for each of its entries.
        keys = {
            name: name if name in bounds else name.rpartition("_")[0] for name in names or bounds
        }
        if len(keys) != width or set(keys.values()) != set(bounds):
            raise InputError(f"bounds names {len(bounds)} columns, but X has {width}")
        return Domain.box({name: bounds[key] for name, key in keys.items()}, scale)
    if bounds is None:
        if not isinstance(radius, Real):
            raise InputError("the radius must be a positive, finite number")
        return Domain.ball(columns, float(radius))
    if _labels(bounds) not in (None, ["min", "max"], ["low", "high"]):
        raise InputError(f"bounds by column must be a dict, {_BY_COLUMN}; use bounds.to_dict()")
    ends = _in_column_order(bounds, names)
    try:
        low, high = (np.broadcast_to(np.asarray(end, float), width).tolist() for end in ends)
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be (low, high), each one number or {width} of them, or {_BY_COLUMN}"
        ) from None
    return Domain(columns, tuple(low), tuple(high), scale)


def misreadings(bounds: Any, values: np.ndarray, table: Any, user_ids: Any) -> Iterator[str]:
    """Warnings of arguments that are read by position, but may have been meant otherwise."""
    if values.shape[1] == 2 and _may_be_pairs(bounds, values):
        (a, b), (c, d) = np.asarray(bounds, float).tolist()
        yield (
            f"bounds is read as (low, high): the first column lies in {a:g}..{c:g} and the second "
            f"in {b:g}..{d:g}. If you meant a pair for each column, give {_BY_COLUMN}."
        )
    index: Any = getattr(table, "index", None)
    own = getattr(user_ids, "index", None)
    is_indexed = hasattr(index, "equals") and hasattr(own, "equals")
    if is_indexed and not index.equals(own) and index.isin(own).all():
        yield "user_ids is matched to X by position, though its index is in another order."


def _labels(series: Any) -> list[str] | None:
    labels = list(series.keys()) if hasattr(series, "keys") else []
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def _in_column_order(bounds: Any, names: list[str] | None) -> Any:
    """`low` and `high`, matched to the columns by their labels where they have any."""
    if not isinstance(bounds, tuple | list):
        return bounds
    labelled = [labels for end in bounds if (labels := _labels(end))]
    if not labelled:
        return bounds
    order = names or labelled[0]
    for name in order:
        if any(labels.count(name) != 1 for labels in labelled):
            raise InputError(f"low and high have labels, and each needs one for column {name!r}")
    return [[end[name] for name in order] if _labels(end) else end for end in bounds]


def _may_be_pairs(bounds: Any, values: np.ndarray) -> bool:
    """With two columns, [(0, 100), (60, 220)] has the shape of (low, high) too."""
    if not isinstance(bounds, tuple | list | np.ndarray) or any(map(_labels, bounds)):
        return False
    if any(np.shape(end) != (2,) for end in bounds):
        return False
    ends = np.asarray(bounds, float)
    if ends[0, 1] == ends[1, 0] or not (ends[:, 0] < ends[:, 1]).all():
        return False
    if not isinstance(bounds, tuple) or isinstance(bounds[0], tuple):
        return True
    # A tuple of two lists is how (low, high) is written, so only the rows can raise a doubt.
    as_ends, as_pairs = (((values < low) | (values > high)).sum() for low, high in (ends, ends.T))
    return bool(as_pairs < as_ends)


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

    from ldp_kmeans.tables import arrays
    from ldp_kmeans.tables.failures import BadCell
    from ldp_kmeans.tables.source import FileField, Kind
    from ldp_kmeans.tables.user_ids import (
        ids_from_arrow,
        ids_from_bytes,
        ids_from_objects,
        in_plain_spelling,
    )
    from ldp_kmeans.tables.user_keys import keys_of
    from ldp_kmeans.tables.user_sums import UserSums

    if isinstance(user_ids, str):
        raise InputError('user_ids must be the column itself, such as X["device"], not its name')
    if isinstance(user_ids, np.ma.MaskedArray) and np.ma.is_masked(user_ids):
        raise InputError("user_ids: a user id is missing")
    # In a plain list NumPy would turn a NaN among strings into the id "nan".
    is_typed = hasattr(user_ids, "dtype") or isinstance(user_ids, pa.Array | pa.ChunkedArray)
    cells = np.asarray(user_ids, None if is_typed else object)
    if cells.shape != (len(points),):
        raise InputError(f"user_ids must have one id for each of the {len(points):,} rows")
    field = FileField("user_ids", Kind.OTHER, "user_ids")
    try:
        if cells.dtype.kind in "iuf" and cells.itemsize <= 8:
            ids = ids_from_arrow(arrays.from_numbers(cells), field)
        elif cells.dtype.kind == "U":
            ids = ids_from_bytes(arrays.text_as_binary(cells.tolist()), field)
        else:
            narrow = (cell.itemsize for cell in cells if isinstance(cell, np.floating))
            plain = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
            ids = ids_from_objects(plain, field, min(narrow, default=8))
    except BadCell as cell:
        raise InputError(f"user_ids[{cell.row}]: {cell.problem}") from None
    except TypeError:  # pandas.NA cannot even be compared
        raise InputError("user_ids: a user id is missing") from None
    tickets = TicketKey.new(seed).tickets(keys_of(in_plain_spelling(ids)))
    return UserSums.of(points, tickets).means()
