"""The one query that the wide protocol adds. wire-format.md defines it for client authors."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.lsh import check_array
from ldp_kmeans.mechanisms.oracle import Oracle
from ldp_kmeans.protocols.adaptive.queries import Offsets, Rings
from ldp_kmeans.protocols.queries import Query


@dataclass(frozen=True, eq=False)
class Projected(Query):
    """Another query, put to the point's coordinates along a few axes."""

    kind: ClassVar[str] = "projected"

    axes: np.ndarray  # (axes, dimension)
    inner: Offsets | Rings  # whose centres have one coordinate for each axis

    def __post_init__(self) -> None:
        check_array("axes", self.axes, self.inner.centers.shape[1], None)
        if len(self.axes) > self.axes.shape[1]:
            raise InputError("a query has no more axes than the points have columns")

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> Any:
        return self.inner.encode(points @ self.axes.astype(np.float32, copy=False).T, tickets)

    def oracle(self, epsilon: float, seed: int) -> Oracle:
        return self.inner.oracle(epsilon, seed)
