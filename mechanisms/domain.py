"""The public, bounded domain, and the map between raw units and the unit ball."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import into_ball, squared_lengths
from ldp_kmeans.mechanisms.limits import MAX_DIMENSION

SCALES = ("raw", "bounds")
METRICS = ("euclidean", "cosine")
WHY_BOUNDS = "they cannot be read from the data, since a minimum or maximum is one person's value"
_LARGEST = 1e100  # squares and their sums stay finite
_LARGEST_SINGLE = 1e12  # the same in float32, with all digits kept
_CHUNK_VALUES = 1 << 16
# Unit vectors kept as float16, as bytes or to two decimals are this far past the radius at most.
# They are shortened like any other, but not counted as clipped.
_ROUNDING = 0.02


class Embedded(NamedTuple):
    points: np.ndarray  # float32, in the unit ball; NaN throughout for a row with no usable point
    unusable: int
    clipped: int


@dataclass(frozen=True)
class Domain:
    """A box, or a ball about the origin, that the user states and that never comes from data.

    Build one with `Domain.box`, `Domain.ball` or `Domain.sphere`.
    """

    columns: tuple[str, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    scale: str = "raw"  # "bounds" measures distances as if all columns had the same range
    radius: float | None = None
    metric: str = "euclidean"  # "cosine" scales every row to length 1 before anything else

    def __post_init__(self) -> None:
        if not 1 <= len(self.columns) <= MAX_DIMENSION:
            raise InputError(f"there must be 1 to {MAX_DIMENSION} columns, not {len(self.columns)}")
        if not len(set(self.columns)) == len(self.columns) == len(self.low) == len(self.high):
            raise InputError("each column must be named once and have one pair of bounds")
        if self.scale not in SCALES:
            raise InputError(f"scale must be one of {', '.join(SCALES)}")
        if self.radius is not None and not 1 / _LARGEST < self.radius < _LARGEST:
            raise InputError("the radius must be a positive, finite number")
        if self.metric not in METRICS:
            raise InputError(f"metric must be one of {', '.join(METRICS)}")
        if self.metric == "cosine" and (self.radius != 1 or self.scale != "raw"):
            raise InputError("the cosine metric takes no bounds, radius or scale")
        for name, low, high in zip(self.columns, self.low, self.high):
            if not (-_LARGEST < low < high < _LARGEST and high - low > 1 / _LARGEST):
                raise InputError(f"the bounds of column {name!r} must be finite, with low < high")

    @classmethod
    def box(cls, bounds: Mapping[str, Sequence[float]], scale: str = "raw") -> "Domain":
        """From `{"column": [low, high], ...}`."""
        for name, pair in bounds.items():
            if not _is_pair(pair):
                raise InputError(f"the bounds of column {name!r} must be two numbers: [low, high]")
        low, high = (tuple(float(pair[end]) for pair in bounds.values()) for end in (0, 1))
        return cls(tuple(bounds), low, high, scale)

    @classmethod
    def ball(cls, columns: Sequence[str], radius: float) -> "Domain":
        radius, size = float(radius), len(columns)
        return cls(tuple(columns), (-radius,) * size, (radius,) * size, radius=radius)

    @classmethod
    def sphere(cls, columns: Sequence[str]) -> "Domain":
        """For the cosine metric: only a row's direction counts, so no bounds are needed.

        A centre is the mean of its users' unit vectors, and so lies inside the sphere.
        """
        return replace(cls.ball(columns, 1), metric="cosine")

    @property
    def dimension(self) -> int:
        return len(self.columns)

    @cached_property
    def origin(self) -> np.ndarray:
        return (np.array(self.low) + np.array(self.high)) / 2

    @cached_property
    def units(self) -> np.ndarray:
        """For each column, the raw length of one unit of the ball."""
        half = (np.array(self.high) - np.array(self.low)) / 2
        if self.radius is not None:
            return half
        if self.scale == "bounds":
            return half * math.sqrt(self.dimension)
        return np.full(self.dimension, np.linalg.norm(half))

    @cached_property
    def half_widths(self) -> np.ndarray:
        """How far each coordinate of an embedded point can be from zero."""
        return (np.array(self.high) - self.origin) / self.units

    @property
    def distance_unit(self) -> float:
        """One unit of the ball in reported distances: raw units, or with scale "bounds", ranges."""
        scaled = self.scale == "bounds" and self.radius is None
        return math.sqrt(self.dimension) / 2 if scaled else float(self.units[0])

    def embed(self, values: np.ndarray) -> Embedded:
        """Clips raw rows to the domain and maps them into the unit ball."""
        if self.radius is None:
            return self._embed_any(values)
        # An ordinary vector needs one factor. No row's result depends on the other rows.
        cosine = self.metric == "cosine"
        with np.errstate(all="ignore"):
            single = np.ascontiguousarray(values, np.float32)
            lengths = np.sqrt(squared_lengths(single))
            divisors = lengths if cosine else np.maximum(lengths, np.float32(self.radius))
            points = single / divisors[:, None]
        ordinary = (divisors > 1 / _LARGEST_SINGLE) & (divisors < _LARGEST_SINGLE)
        unusable = clipped = 0
        if not ordinary.all():
            points[~ordinary], unusable, clipped = self._embed_any(values[~ordinary])
        if not cosine:
            clipped += int((lengths[ordinary] > np.float64(self.radius) * (1 + _ROUNDING)).sum())
        return Embedded(points, unusable, clipped)

    def _embed_any(self, values: np.ndarray) -> Embedded:
        points = np.empty(values.shape, np.float32)
        unusable = clipped = 0
        step = max(_CHUNK_VALUES // self.dimension, 512)
        for start in range(0, len(values), step):
            # Columns first: NumPy is slow along a short last axis.
            raw = np.array(self.normalized(values[start : start + step]).T, np.float64, order="C")
            missing = ~np.isfinite(raw).all(axis=0)
            if missing.any():
                raw[:, missing] = self.origin[:, None]
            inside, outside = self._clip(raw)
            inside -= self.origin[:, None]
            inside /= self.units[:, None]
            inside[:, missing] = np.nan
            points[start : start + step] = inside.T
            unusable += int(missing.sum())
            clipped += int(outside.sum())
        return Embedded(points, unusable, clipped)

    def normalized(self, values: np.ndarray) -> np.ndarray:
        """Raw rows as the metric sees them. Under cosine they have length 1, or are NaN if zero."""
        if self.metric != "cosine":
            return values
        rows = np.asarray(values, np.float64)
        with np.errstate(invalid="ignore"):
            rows = rows / np.abs(rows).max(axis=-1, keepdims=True)  # so that no square overflows
            return rows / np.sqrt(squared_lengths(rows))[..., None]

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        """Centres or `normalized` rows in the ball's coordinates, in full and without clipping."""
        return (values - self.origin) / self.units

    def to_raw(self, points: np.ndarray) -> np.ndarray:
        return np.clip(self.project(points) * self.units + self.origin, self.low, self.high)

    def project(self, points: np.ndarray) -> np.ndarray:
        """The nearest points of the domain, in the ball's coordinates."""
        if self.radius is not None:
            return into_ball(points)
        return np.clip(points, -self.half_widths, self.half_widths)

    def _clip(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.radius is None:
            inside = np.clip(raw, np.array(self.low)[:, None], np.array(self.high)[:, None])
            return inside, (inside != raw).any(axis=0)
        raw = np.clip(raw, -10 * _LARGEST, 10 * _LARGEST)
        stretch = np.sqrt(squared_lengths(raw.T)) / self.radius
        return raw / np.maximum(stretch, 1), stretch > 1 + _ROUNDING


def _is_pair(pair: Any) -> bool:
    return (
        isinstance(pair, Sequence | np.ndarray)
        and len(pair) == 2
        and all(isinstance(end, Real) and not isinstance(end, bool) for end in pair)
    )
