"""What a device works out in the one-round protocol. one-round.md defines the format."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ldp_kmeans.mechanisms.cell_sums import MAX_CELLS
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import best_match
from ldp_kmeans.mechanisms.histogram import MAX_BINS
from ldp_kmeans.mechanisms.lsh import check_array
from ldp_kmeans.protocols.queries import CountQuery, SumQuery


@dataclass(frozen=True, eq=False)
class GridCell(CountQuery):
    """The point's cell in a regular grid centred on the origin. The last axis varies fastest."""

    kind: ClassVar[str] = "grid-cell"

    half_widths: np.ndarray  # (dimension,)
    divisions: np.ndarray  # (dimension,)

    def __post_init__(self) -> None:
        check_array("half_widths", self.half_widths, None)
        check_array("divisions", self.divisions, len(self.half_widths), below=MAX_BINS + 1)
        if not (len(self.divisions) and 1 <= self.bins <= MAX_BINS and self.half_widths.min() > 0):
            raise InputError("the sizes of a grid are out of range")

    @property
    def bins(self) -> int:
        return math.prod(self.divisions.tolist())

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        cells = np.zeros(len(points), np.intp)
        for axis in np.flatnonzero(self.divisions > 1):
            count = int(self.divisions[axis])
            position = (points[:, axis] / np.float64(self.half_widths[axis]) + 1) * (count / 2)
            cells = cells * count + np.clip(position, 0, count - 1).astype(np.intp)
        return cells


@dataclass(frozen=True, eq=False)
class Cones:
    """A partition of space: a point belongs to the direction on which it reaches furthest."""

    directions: np.ndarray  # (cones, dimension)

    def __post_init__(self) -> None:
        check_array("directions", self.directions, None, None)
        if not (self.directions.size and len(self.directions) <= MAX_CELLS):
            raise InputError(f"a question needs 1 to {MAX_CELLS} directions")

    def cones(self, points: np.ndarray) -> np.ndarray:
        return best_match(points, self.directions, np.zeros(len(self.directions)))


@dataclass(frozen=True, eq=False)
class ConeCount(Cones, CountQuery):
    kind: ClassVar[str] = "origin-cone-count"

    @property
    def bins(self) -> int:
        return len(self.directions)

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        return self.cones(points)


@dataclass(frozen=True, eq=False)
class ConeSum(Cones, SumQuery):
    kind: ClassVar[str] = "origin-cone-sum"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.directions), self.directions.shape[1]

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.cones(points), points
