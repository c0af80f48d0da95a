"""CentersProcedure: candidate centres for one radius, from one hash function.

The nine steps take four rounds. Each round is a class that holds what is known when it opens,
with `queries` to put to the users and `close` to make the next one from their answers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.mechanisms.lsh import EuclideanLsh
from ldp_kmeans.mechanisms.rotation import random_rotation
from ldp_kmeans.protocols.paper.accounting import Named
from ldp_kmeans.protocols.paper.design import Design
from ldp_kmeans.protocols.paper.ldp_avg import ldp_avg
from ldp_kmeans.protocols.paper.queries import (
    AxisInterval,
    BoxCount,
    Boxes,
    BoxOffset,
    Candidates,
    Creation,
    HashList,
    HashValue,
)
from ldp_kmeans.protocols.paper.summary import heavy

PROJECTIONS = 4  # more would part far points better, but shatter a cluster into light values
SLAB_RADII = 3.0  # a slab's width: a cluster of the radius falls in one or two slabs
VALUE_BITS = 10  # few heavy values collide, and few empty ones can pass for heavy
HEAVY_SIGMAS = 3.5  # noise alone then lists a value in one execution out of four
AXIS_SIGMAS = 4.0  # a point of the unit ball is within this / sqrt(d) of zero on a random axis
PEAK_MARGIN = 0.4  # standard deviations above the largest that noise alone usually reaches
CLIP_INTERVALS = 0.55  # offsets are clipped at this per axis; a box's corner, at 1.5, holds few
OFFSET_INTERVALS = 0.4  # how far an average usually is from its box's middle, on one axis
REACH_RADII = 2.0  # the paper's 5c, which at face value would reach across the whole ball
CREATOR_SIGMAS = 2.5  # lower than HEAVY_SIGMAS, as far fewer values are tested


@dataclass(frozen=True, eq=False)
class Hashing:
    radius: float
    listed: HashList  # still empty

    @classmethod
    def begin(cls, radius: float, dimension: int, rng: np.random.Generator) -> "Hashing":
        # Step 1.
        count = min(dimension + 1, PROJECTIONS)
        lsh = EuclideanLsh.sample(dimension, count, SLAB_RADII * radius, VALUE_BITS, rng)
        return cls(radius, HashList(lsh, np.zeros(0, np.int64)))

    def queries(self) -> list[Named]:
        return [("hash value", HashValue(self.listed.lsh))]

    def close(
        self, answers: Sequence[Any], design: Design, domain: Domain, rng: np.random.Generator
    ) -> "Boxing":
        # Step 2. Heavy means clear of the noise, in place of the paper's t n^-b / 16.
        listed = HashList(self.listed.lsh, heavy(answers[0], HEAVY_SIGMAS)[: design.listed])
        # Step 3.
        return Boxing(self.radius, listed, random_rotation(domain.dimension, design.axes, rng))


@dataclass(frozen=True, eq=False)
class Boxing:
    radius: float
    listed: HashList
    axes: np.ndarray

    @property
    def length(self) -> float:
        """The paper's p, cut to hold most of a cluster's points and not every one of them."""
        count, dimension = self.axes.shape
        return self.radius * max(2, math.sqrt(2 * math.log(count))) / math.sqrt(dimension)

    @property
    def intervals(self) -> int:
        """They cover only where points of the unit ball fall, and not all of [-2, 2]."""
        return math.ceil(2 * min(1, AXIS_SIGMAS / math.sqrt(self.axes.shape[1])) / self.length)

    def queries(self) -> list[Named]:
        # Step 4. The accounting gives each axis its own users.
        return [
            (f"axis {number}", AxisInterval(self.listed, axis, self.length, self.intervals))
            for number, axis in enumerate(self.axes, 1)
        ]

    def close(
        self, answers: Sequence[Any], design: Design, domain: Domain, rng: np.random.Generator
    ) -> "Averaging":
        bounded = np.zeros((len(self.listed), len(self.axes)), bool)
        middles = np.zeros(bounded.shape)
        for axis, answer in enumerate(answers):
            middles[:, axis], bounded[:, axis] = self._heaviest_intervals(answer)
        # Step 6. A box round a peak of noise would hold nobody, so such an axis is left open.
        boxes = Boxes(
            self.listed, self.axes, middles * bounded, np.where(bounded, 1.5 * self.length, 2.0)
        )
        return Averaging(self.radius, boxes, self.length)

    def _heaviest_intervals(self, answer: Shares) -> tuple[np.ndarray, np.ndarray]:
        """Step 5: the middle of each value's heaviest interval, and whether it stands out."""
        shares = answer.shares[:-1].reshape(len(self.listed), self.intervals)
        # Neighbours count half, or a cluster that lies across an edge would be twice as faint.
        padded = np.pad(shares, ((0, 0), (1, 1)))
        peaks = shares + (padded[:, :-2] + padded[:, 2:]) / 2
        sigmas = math.sqrt(2 * math.log(self.intervals)) + PEAK_MARGIN
        stands_out = peaks.max(axis=1) > sigmas * math.sqrt(1.5) * answer.noise
        return (peaks.argmax(axis=1) + 0.5 - self.intervals / 2) * self.length, stands_out


@dataclass(frozen=True, eq=False)
class Averaging:
    radius: float
    boxes: Boxes
    length: float

    @property
    def listed(self) -> HashList:
        return self.boxes.listed

    @property
    def bounded(self) -> np.ndarray:
        return self.boxes.half_widths == 1.5 * self.length

    @property
    def scales(self) -> np.ndarray:
        """The length of a long offset in each box. LDP-AVG's noise is in proportion to it."""
        sides = self.bounded.sum(axis=1)
        # On the open axes a point keeps about their part of its squared length; allow twice that.
        open_part = np.minimum(2 * (1 - sides / self.listed.lsh.dimension), 1)
        return np.sqrt(sides * (CLIP_INTERVALS * self.length) ** 2 + open_part)

    def queries(self) -> list[Named]:
        return [("sums", BoxOffset(self.boxes, self.scales)), ("counts", BoxCount(self.boxes))]

    def close(
        self, answers: Sequence[Any], design: Design, domain: Domain, rng: np.random.Generator
    ) -> "Checking":
        centers, errors = self.boxes.centers, np.zeros(0)
        if len(self.listed):
            # Step 7.
            offsets, errors = self._shrink(*ldp_avg(answers[0], answers[1], self.scales))
            centers = domain.project(centers + offsets)
        candidates = Candidates(self.listed, centers, REACH_RADII * self.radius)
        return Checking(self.radius, candidates, errors)

    def _shrink(self, offsets: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighs each noisy average against its box's centre, which is an estimate of it too.

        Returns the offsets and their root-mean-square errors. With little noise nothing changes.
        """
        dimension, sides = offsets.shape[1], self.bounded.sum(axis=1)
        within = (offsets @ self.boxes.axes.T * self.bounded) @ self.boxes.axes
        narrow, wide = (
            spread / (spread + variances)
            for spread in ((OFFSET_INTERVALS * self.length) ** 2, 1 / dimension)
        )
        shrunk = within * narrow[:, None] + (offsets - within) * wide[:, None]
        return shrunk, np.sqrt(variances * (sides * narrow + (dimension - sides) * wide))


@dataclass(frozen=True, eq=False)
class Checking:
    radius: float
    candidates: Candidates
    errors: np.ndarray

    @property
    def listed(self) -> HashList:
        return self.candidates.listed

    def queries(self) -> list[Named]:
        return [("creators", Creation(self.candidates))]

    def close(
        self, answers: Sequence[Any], design: Design, domain: Domain, rng: np.random.Generator
    ) -> "Output":
        kept = np.zeros(0, np.intp)
        if len(self.listed):
            # Step 8. The last bin holds those who created nothing.
            kept = heavy(answers[0], CREATOR_SIGMAS)
            kept = kept[kept < len(self.listed)]
        # Step 9.
        listed = HashList(self.listed.lsh, self.listed.values[kept])
        candidates = Candidates(listed, self.candidates.centers[kept], self.candidates.reach)
        return Output(self.radius, candidates, self.errors[kept])


@dataclass(frozen=True, eq=False)
class Output:
    radius: float
    candidates: Candidates
    errors: np.ndarray  # each centre's root-mean-square distance from the average it estimates


CentersProcedure = Hashing | Boxing | Averaging | Checking
