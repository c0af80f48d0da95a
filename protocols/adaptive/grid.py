"""A randomly turned grid over the data, and the users counted in its boxes so far."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.cells import Cells
from ldp_kmeans.protocols.adaptive.queries import LEAST_RADIUS, Census

HALVING_DIMENSION = 6  # from here up, one cut on each axis makes boxes enough
SURVEY_BITS = 7  # beyond 2 log2(k), so that two clusters rarely share a box or adjoin
STRAY_BITS = 4  # beyond log2(k): stray clusters are few, and every cut may halve one
MAX_BITS = 15  # each cut loses some of a cluster's users, and the server decodes every box
BOX_SIGMAS = 8  # in few dimensions, boxes are sized to hold about this many deviations of noise
MOST_BOXES_PER_K = 8  # finer ones would be merged again at once
BOX_WIDTH = 1.8  # so that the wanted number of boxes spans about four deviations on each axis
MOST_CUTS = 100  # on each side of the origin
SAMPLES = 64  # imagined users in a box
TAIL = 0.6  # standard deviation of the log of an imagined user's distance
RESCALE = 3  # a grid is laid afresh once the data proves this many times narrower or wider


def tails(count: int, rng: np.random.Generator) -> np.ndarray:
    """A column of factors with mean 1, which give normal points heavy tails."""
    return rng.lognormal(-(TAIL**2) / 2, TAIL, (count, 1))


@dataclass(frozen=True, eq=False)
class Grid:
    origin: np.ndarray
    axes: np.ndarray  # orthonormal rows
    cuts: np.ndarray
    deviation: float  # of the data along one axis
    shares: np.ndarray  # of each box, pooled over rounds
    precisions: np.ndarray  # inverse variances of those
    skew: float = 0.0  # the share that one report stands for, times the precision

    @classmethod
    def for_survey(cls, cells: Cells, k: int, noise: float, rng: np.random.Generator) -> "Grid":
        """For counting everyone, when a box's share will have this noise."""
        boxes = min(max(1 / (BOX_SIGMAS * noise), k), MOST_BOXES_PER_K * k)
        return cls._over(cells, boxes, 2 * math.log2(k) + SURVEY_BITS, rng)

    @classmethod
    def for_strays(cls, cells: Cells, k: int, rng: np.random.Generator) -> "Grid":
        """Coarser, as strays are few and often scattered."""
        return cls._over(cells, k, math.log2(k) + STRAY_BITS, rng)

    @classmethod
    def _over(cls, cells: Cells, boxes: float, bits: float, rng: np.random.Generator) -> "Grid":
        """In few dimensions, so many `boxes` cover the data; in many, `bits` cuts halve it."""
        whole, dimension = cells.whole(), cells.centers.shape[1]
        deviation = float(whole.radii[0]) / math.sqrt(dimension)
        if dimension >= HALVING_DIMENSION:
            count, cuts = min(round(bits), MAX_BITS, dimension), np.zeros(1)
        else:
            step = min(BOX_WIDTH / boxes ** (1 / dimension), 1)
            # Boxes widen away from the data, so that few of them reach the domain's far side.
            needed = math.asinh(1 / deviation) / step
            half = math.ceil(min(needed, 2 ** (MAX_BITS / dimension) / 2 - 1, MOST_CUTS))
            places = np.arange(-half, half + 1) + rng.random() - 0.5
            count, cuts = dimension, 2 * deviation * np.sinh(places * step)
        axes = np.linalg.qr(rng.normal(size=(dimension, count)))[0].T
        nothing = np.zeros((len(cuts) + 1) ** count)
        return cls(whole.centers[0], axes, cuts, deviation, nothing, nothing)

    @property
    def halving(self) -> bool:
        return len(self.cuts) == 1

    @property
    def radius(self) -> float:
        return self.deviation * math.sqrt(len(self.origin))

    def suits(self, cells: Cells) -> bool:
        return bool(1 / RESCALE < cells.whole().radii[0] / self.radius < RESCALE)

    def survey(self) -> Census:
        """A census in which everyone is a stray."""
        nobody = np.array([LEAST_RADIUS])  # is this near to the one centre
        return Census(self.origin[None], nobody, nobody, self.origin, self.axes, self.cuts)

    def counted(self, answer: Shares) -> "Grid":
        precisions = self.precisions + 1 / answer.variance
        news = answer.shares[-len(self.shares) :] - self.shares
        shares = self.shares + news / (answer.variance * precisions)
        skew = (answer.own_variance + 1 / answer.reports) / answer.variance
        return replace(self, shares=shares, precisions=precisions, skew=skew)

    def sigmas(self) -> np.ndarray:
        """How far each box stands out, in the deviations of an equally unlikely normal value.

        At a high epsilon an empty box hears a mere handful of reports, whose tail is Poisson's.
        """
        shares = np.maximum(self.shares, 0)
        excess = np.maximum(shares * self.skew, 1e-4)  # relative to an empty box's reports
        deviance = 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2
        return shares * np.sqrt(self.precisions * deviance)

    def forgetting(self, boxes: np.ndarray) -> "Grid":
        kept = np.ones(len(self.shares))
        kept[boxes] = 0
        return replace(self, shares=self.shares * kept, precisions=self.precisions * kept)

    def digits(self, boxes: np.ndarray) -> np.ndarray:
        return np.stack(np.unravel_index(boxes, (len(self.cuts) + 1,) * len(self.axes)), axis=1)

    def imagined(
        self, boxes: np.ndarray, strays: bool, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points that the boxes might hold, (boxes, SAMPLES, dimension), and their prior mass."""
        (count, dimension), digits = self.axes.shape, self.digits(boxes)[:, None]
        if self.halving:
            points = rng.normal(size=(SAMPLES, dimension)) * self.deviation
            points *= tails(SAMPLES, rng)
            along = points @ self.axes.T
            points = self.origin + points + ((2 * digits - 1) * np.abs(along) - along) @ self.axes
            return points, np.full(points.shape[:2], 0.5**count / SAMPLES)
        furthest = 1 + np.linalg.norm(self.origin)
        bounds = np.pad(self.cuts, 1, mode="reflect", reflect_type="odd").clip(-furthest, furthest)
        bounds /= self.deviation
        widths = np.diff(bounds)[digits]
        along = bounds[digits] + widths * rng.random((SAMPLES, count))
        # Student's law, since tables have heavy tails, and strays are those tails.
        freedom = 1 if strays else 4
        power = (freedom + count) / 2
        peak = math.gamma(power) / math.gamma(freedom / 2) / (freedom * math.pi) ** (count / 2)
        density = peak * (1 + squared_lengths(along) / freedom) ** -power
        points = self.origin + self.deviation * along @ self.axes
        return points, density * widths.prod(axis=2) / SAMPLES
