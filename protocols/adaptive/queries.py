"""The adaptive protocol's queries. adaptive.md defines them for client authors."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import nearest, squared_lengths
from ldp_kmeans.mechanisms.histogram import MAX_BINS
from ldp_kmeans.protocols.queries import CountQuery, SumQuery

MAX_EDGES = 255  # a count of them fits in a byte
LEAST_RADIUS = 1e-9  # with `_LARGEST`, keeps squared offsets finite in float32
_LARGEST = 1e6


@dataclass(frozen=True, eq=False)
class _Anchored:
    """Every query sees a point as its nearest centre, and its offset in that centre's radii."""

    centers: np.ndarray  # (cells, dimension)
    radii: np.ndarray  # (cells,)

    def __post_init__(self) -> None:
        _check_array("centers", self.centers, 2)
        _check_array("radii", self.radii, 1)
        if len(self.radii) != len(self.centers) or self.radii.min() < LEAST_RADIUS:
            raise InputError("a query needs one positive radius for each centre")

    def _locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if points.shape[1] != self.centers.shape[1]:
            raise InputError(f"this query is for points of {self.centers.shape[1]} columns")
        home = nearest(points, self.centers)
        offsets = points - self.centers.astype(np.float32).take(home, axis=0)
        offsets *= (1 / self.radii).astype(np.float32).take(home)[:, None]
        return home, offsets


@dataclass(frozen=True, eq=False)
class Offsets(_Anchored, SumQuery):
    """Which way do a centre's users lie?"""

    kind: ClassVar[str] = "offsets"

    @property
    def shape(self) -> tuple[int, int]:
        return self.centers.shape[0], self.centers.shape[1]

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._locate(points)


@dataclass(frozen=True, eq=False)
class Rings(_Anchored, CountQuery):
    """How many users has a centre, and how far from it are they?"""

    kind: ClassVar[str] = "rings"

    edges: np.ndarray  # ascending distances, in radii

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_ascending("edges", self.edges)

    @property
    def bins(self) -> int:
        return len(self.centers) * (len(self.edges) + 1)

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        home, ring = self._ring(points)
        return home * (len(self.edges) + 1) + ring

    def _ring(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        home, offsets = self._locate(points)
        return home, _passed(np.sqrt(squared_lengths(offsets)), self.edges)


@dataclass(frozen=True, eq=False)
class Census(Rings):
    """As `Rings`, but a stray, who is beyond the last edge, names a box of a grid instead."""

    kind: ClassVar[str] = "census"

    origin: np.ndarray  # (dimension,)
    axes: np.ndarray  # (axes, dimension)
    cuts: np.ndarray  # ascending; they cut every axis alike

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_array("origin", self.origin, 1)
        _check_array("axes", self.axes, 2)
        _check_ascending("cuts", self.cuts)
        if not len(self.origin) == self.axes.shape[1] == self.centers.shape[1]:
            raise InputError("a query's origin, axes and centres must have the same dimension")
        if self.bins > MAX_BINS:
            raise InputError(f"a query must have at most {MAX_BINS} bins")

    @property
    def bins(self) -> int:
        return super().bins + (len(self.cuts) + 1) ** len(self.axes)

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        home, ring = self._ring(points)
        bins = home * (len(self.edges) + 1) + ring
        strays = np.flatnonzero(ring == len(self.edges))
        offsets = points.take(strays, axis=0) - self.origin.astype(np.float32)
        boxes = np.zeros(len(strays), np.int32)
        for digits in _passed(self.axes.astype(np.float32) @ offsets.T, self.cuts):
            boxes *= len(self.cuts) + 1
            boxes += digits
        bins[strays] = super().bins + boxes
        return bins


def _passed(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How many edges each value exceeds. For so few, this is faster than a binary search."""
    count = np.zeros(values.shape, np.uint8)
    for edge in edges.astype(np.float32):
        count += values > edge
    return count


def _check_ascending(name: str, edges: np.ndarray) -> None:
    _check_array(name, edges, 1)
    if len(edges) > MAX_EDGES or (np.diff(edges) <= 0).any():
        raise InputError(f"a query has at most {MAX_EDGES} {name}, in ascending order")


def _check_array(name: str, values: np.ndarray, axes: int) -> None:
    if not (
        isinstance(values, np.ndarray)
        and values.dtype.kind in "fiu"
        and values.ndim == axes
        and values.size
        and (np.abs(values) < _LARGEST).all()
    ):
        raise InputError(f"a query's {name} must be a {axes}-dimensional array of finite numbers")
