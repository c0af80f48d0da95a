"""What a device works out in each round of WeightedCenters. paper.md defines the format."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import nearest, squared_lengths
from ldp_kmeans.mechanisms.histogram import MAX_BINS
from ldp_kmeans.mechanisms.lsh import MAX_MAGNITUDE, EuclideanLsh, check_array
from ldp_kmeans.protocols.queries import CountQuery, SumQuery


@dataclass(frozen=True, eq=False)
class HashList:
    """A hash function h and the list L of its heavy values."""

    lsh: EuclideanLsh
    values: np.ndarray

    def __post_init__(self) -> None:
        check_array("values", self.values, None, below=self.lsh.universe)
        if len(np.unique(self.values)) < len(self):
            raise InputError("a question's hash values must be distinct")

    def __len__(self) -> int:
        return len(self.values)

    def places(self, points: np.ndarray) -> np.ndarray:
        """Where in the list each point's hash value is, or the list's length if it is absent."""
        return self._place_of_value[self.lsh(points)]

    @cached_property
    def _place_of_value(self) -> np.ndarray:
        table = np.full(self.lsh.universe, len(self))
        table[self.values] = np.arange(len(self))
        return table


@dataclass(frozen=True, eq=False)
class Boxes:
    """The box B(u) of each listed hash value: the regions that LDP-AVG averages over."""

    listed: HashList
    axes: np.ndarray  # (axes, dimension), orthonormal
    middles: np.ndarray  # (values, axes)
    half_widths: np.ndarray  # (values, axes)

    def __post_init__(self) -> None:
        check_array("axes", self.axes, None, self.listed.lsh.dimension)
        check_array("middles", self.middles, len(self.listed), len(self.axes))
        check_array("half_widths", self.half_widths, len(self.listed), len(self.axes))

    @cached_property
    def centers(self) -> np.ndarray:
        return self.middles @ self.axes

    def regions(self, points: np.ndarray) -> np.ndarray:
        """Each point's place in the list if it lies in that box, and the list's length if not."""
        places, absent = self.listed.places(points), len(self.listed)
        if not absent:
            return places
        gaps = self.axes @ points.T - self.middles.T.take(places, axis=1, mode="clip")
        inside = np.abs(gaps) <= self.half_widths.T.take(places, axis=1, mode="clip")
        return np.where(inside.all(axis=0), places, absent)


@dataclass(frozen=True, eq=False)
class Candidates:
    """What one CentersProcedure outputs: h, L, and a centre for each value in L."""

    listed: HashList
    centers: np.ndarray  # (values, dimension)
    reach: float  # the paper's 5cr

    def __post_init__(self) -> None:
        check_array("centers", self.centers, len(self.listed), self.listed.lsh.dimension)
        _check_length("reach", self.reach)

    def __len__(self) -> int:
        return len(self.listed)

    def created(self, points: np.ndarray) -> np.ndarray:
        """The centre that each point creates, or the number of centres if it creates none."""
        places = self.listed.places(points)
        if not len(self):
            return places
        offsets = points - self.centers.astype(points.dtype).take(places, axis=0, mode="clip")
        return np.where(squared_lengths(offsets) <= self.reach**2, places, len(self))


@dataclass(frozen=True, eq=False)
class HashValue(CountQuery):
    """CentersProcedure, step 2."""

    kind: ClassVar[str] = "hash-value"

    lsh: EuclideanLsh

    @property
    def bins(self) -> int:
        return self.lsh.universe

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        return self.lsh(points)


@dataclass(frozen=True, eq=False)
class AxisInterval(CountQuery):
    """CentersProcedure, step 4: the pair of a listed hash value and an interval on one axis."""

    kind: ClassVar[str] = "axis-interval"

    listed: HashList
    axis: np.ndarray
    length: float
    intervals: int  # centred on zero; the two at the ends take in all that lies beyond

    def __post_init__(self) -> None:
        check_array("axis", self.axis, self.listed.lsh.dimension)
        _check_length("length", self.length)
        if not (1 <= self.intervals <= MAX_BINS and self.bins <= MAX_BINS):
            raise InputError("a question's number of intervals is out of range")

    @property
    def bins(self) -> int:
        return len(self.listed) * self.intervals + 1

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        position = points @ self.axis / self.length + self.intervals / 2
        interval = np.clip(position, 0, self.intervals - 1).astype(np.intp)
        return np.minimum(self.listed.places(points) * self.intervals + interval, self.bins - 1)


@dataclass(frozen=True, eq=False)
class BoxOffset(SumQuery):
    """LDP-AVG, step 1."""

    kind: ClassVar[str] = "box-offset"

    boxes: Boxes
    scales: np.ndarray  # (values,), the length at which each box's offsets are clipped

    def __post_init__(self) -> None:
        check_array("scales", self.scales, len(self.boxes.listed))
        _check_length("scales", float(self.scales.min(initial=1)))

    @property
    def shape(self) -> tuple[int, int]:
        return max(len(self.scales), 1), self.boxes.listed.lsh.dimension

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        regions = self.boxes.regions(points)
        inside = regions < len(self.scales)
        if not inside.any():
            return np.zeros_like(regions), np.zeros_like(points)
        cells = regions * inside
        # The paper adds x itself, but noise sized to the region hides only an offset within it.
        offsets = points - self.boxes.centers.astype(points.dtype).take(cells, axis=0)
        offsets *= (inside / self.scales[cells]).astype(points.dtype)[:, None]
        return cells, offsets


@dataclass(frozen=True, eq=False)
class BoxCount(CountQuery):
    """LDP-AVG, step 2."""

    kind: ClassVar[str] = "box-count"

    boxes: Boxes

    @property
    def bins(self) -> int:
        return len(self.boxes.listed) + 1

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        return self.boxes.regions(points)


@dataclass(frozen=True, eq=False)
class Creation(CountQuery):
    """CentersProcedure, step 8."""

    kind: ClassVar[str] = "creation"

    candidates: Candidates

    @property
    def bins(self) -> int:
        return len(self.candidates) + 1

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        return self.candidates.created(points)


@dataclass(frozen=True, eq=False)
class Assignment(CountQuery):
    """WeightedCenters' a(i, x), or b(i, x) once `kept` names the set W."""

    kind: ClassVar[str] = "assignment"

    outputs: tuple[Candidates, ...]  # from the smallest radius up, `repetitions` for each
    repetitions: int
    stride: int  # slots in a row that share a part of the partition
    kept: np.ndarray | None = None  # indices into `centers`, rising

    def __post_init__(self) -> None:
        if not (
            self.repetitions >= 1
            and len(self.outputs) % self.repetitions == 0
            and len({output.listed.lsh.dimension for output in self.outputs}) == 1
            and 1 <= self.stride <= public.SLOTS
        ):
            raise InputError("the sizes of an assignment question are out of range")
        if self.kept is not None:
            check_array("kept", self.kept, None, below=len(self.centers))
            if (self.kept[1:] <= self.kept[:-1]).any():
                raise InputError("a question's kept centres must be in rising order")

    @cached_property
    def centers(self) -> np.ndarray:
        """The set Y."""
        return np.concatenate([output.centers for output in self.outputs])

    @property
    def bins(self) -> int:
        return max(len(self.centers if self.kept is None else self.kept), 1)

    def encode(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        if self.bins == 1:
            return np.zeros(len(points), np.intp)
        assigned = self._a(points, tickets)
        return assigned if self.kept is None else self._b(points, assigned, self.kept)

    def parts(self, tickets: np.ndarray) -> np.ndarray:
        """The m for which each user is in I_m."""
        return public.slots_of(tickets).astype(np.intp) // self.stride % self.repetitions

    def _a(self, points: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        assigned, parts = np.full(len(points), -1), self.parts(tickets)
        firsts = np.cumsum([0, *map(len, self.outputs)])
        for number, output in enumerate(self.outputs):
            part = number % self.repetitions
            users = np.flatnonzero((assigned < 0) & (parts == part))
            created = output.created(points.take(users, axis=0))
            creates = created < len(output)
            users, chosen = users[creates], firsts[number] + created[creates]
            # The created centre gives way only to a nearer one of a strictly smaller radius.
            if smaller := firsts[number - part]:
                creators = points.take(users, axis=0)
                rival = nearest(creators, self.centers[:smaller])
                own, other = (squared_lengths(creators - self.centers[y]) for y in (chosen, rival))
                chosen = np.where(other < own, rival, chosen)
            assigned[users] = chosen
        # The paper leaves a(i, x) undefined for a user who created nothing.
        rest = assigned < 0
        assigned[rest] = nearest(points[rest], self.centers)
        return assigned

    def _b(self, points: np.ndarray, assigned: np.ndarray, kept: np.ndarray) -> np.ndarray:
        places = kept.searchsorted(assigned)
        dropped = kept.take(places, mode="clip") != assigned
        places[dropped] = nearest(points[dropped], self.centers[kept])
        return places


def _check_length(name: str, length: float) -> None:
    if not 1 / MAX_MAGNITUDE <= length <= MAX_MAGNITUDE:
        raise InputError(f"a question's {name} must be a positive length within range")
