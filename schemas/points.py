"""The forms in which a pipeline's element may hold points."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError


def rows_of(element: Any, columns: Sequence[str]) -> np.ndarray:
    """Shape (users, columns). Values that have names go by name, and others by position."""
    missing, rows = [], None
    try:
        if isinstance(element, list) and element and _by_name(element[0]) is not None:
            return np.concatenate([rows_of(one, columns) for one in element])
        named = _by_name(element)
        if named is None:
            rows = np.array(element, np.float64, ndmin=2)
        elif _is_unrelated_sequence(element, named, columns):
            rows = np.array(np.array(list(named.values()), np.float64).T, ndmin=2)
        elif not (missing := [column for column in columns if column not in named]):
            rows = np.array(np.array([named[name] for name in columns], np.float64).T, ndmin=2)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        pass  # raised outside the handler, so that no message quoting a value is chained
    if missing:
        raise InputError(
            f"a point has no {missing[0]!r}; values that have names must have the domain's"
        )
    if rows is None or rows.shape[1:] != (len(columns),):
        raise InputError(f"each point must be {len(columns)} numbers, one for each column")
    return rows


def _is_unrelated_sequence(element: Any, named: Mapping[Any, Any], columns: Sequence[str]) -> bool:
    """A row that has none of the domain's names can only be meant by position."""
    return not isinstance(element, Mapping) and not any(column in named for column in columns)


def _by_name(element: Any) -> Mapping[Any, Any] | None:
    if isinstance(element, Mapping):
        return element
    if isinstance(element, np.ndarray | np.void):
        return {name: element[name] for name in element.dtype.names or ()} or None
    if hasattr(element, "_asdict") and not hasattr(element, "iloc"):  # a named tuple, or a beam.Row
        return dict(element._asdict())
    if dataclasses.is_dataclass(element):
        return {field.name: getattr(element, field.name) for field in dataclasses.fields(element)}
    if hasattr(element, "column_names"):  # Arrow
        return dict(zip(element.column_names, element.columns))
    if hasattr(element, "iloc") and any(isinstance(name, str) for name in element.axes[-1]):
        return dict(element.items())  # pandas, whose default labels are positions
    return None
