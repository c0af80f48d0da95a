"""From whatever an app calls a point to a row of the run's domain. Nothing here ever raises.

An exception would keep the device silent, and the server would learn something of the point.
"""

from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain

Point = Mapping[str, float | None] | Sequence[float | None] | np.ndarray | None


def embed(point: Any, domain: Domain, order: Sequence[str]) -> np.ndarray:
    """One row, of NaN if the point is unusable. `order` names the values of a plain sequence."""
    try:
        named = _by_name(point, domain, order)
        with np.errstate(all="ignore"):
            return domain.embed(np.array([[float(named[name]) for name in domain.columns]])).points
    except Exception:
        return np.full((1, domain.dimension), np.nan, np.float32)


def _by_name(point: Any, domain: Domain, order: Sequence[str]) -> Mapping[str, Any]:
    if hasattr(point, "keys"):
        return dict(point)
    if isinstance(point, str | bytes | bytearray | Set):
        return {}
    # A named tuple, or a row of a structured array. Names that the run has go before positions.
    fields = getattr(point, "_fields", None) or getattr(getattr(point, "dtype", 0), "names", None)
    names = fields if fields and not set(fields).isdisjoint(domain.columns) else order
    return dict(zip(names, point)) if len(point) == len(names) else {}
