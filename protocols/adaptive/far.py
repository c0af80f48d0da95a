"""The users who are far from every centre, and whether they betray a cluster that was missed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances
from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.cells import REACH, Cells
from ldp_kmeans.protocols.adaptive.choosing import trusted_weights
from ldp_kmeans.protocols.adaptive.queries import Census
from ldp_kmeans.protocols.adaptive.regroup import GLARING, ward

ALARM_SIGMAS = 3  # noise alone passes this about once in 700 runs
ALARM_SHARE = 0.015  # the tails of well clustered tables hold fewer users
NOTICEABLE = 0.05  # of the cost
LEAST_HOPE = 0.3  # the confidence at which a cell deserves a centre that has nothing else to do


@dataclass(frozen=True)
class Far:
    """The part of all users who are beyond the reach of their nearest centre."""

    share: float
    error: float

    @staticmethod
    def query(cells: Cells) -> Census:
        """A census whose first box holds the whole domain, as several would add up their noise."""
        radii = np.sqrt(cells.broad_squares)
        axis, beyond_all = np.eye(1, cells.centers.shape[1]), np.array([2.0])
        return Census(cells.centers, radii, np.array([REACH]), 0 * axis[0], axis, beyond_all)

    @classmethod
    def read(cls, answer: Shares) -> "Far":
        filled = _filled_bins(answer)
        share = float(np.clip(filled.shares[-1], 0, 1))
        return cls(share, math.sqrt(filled.variances()[-1] + share * (1 - share) / answer.reports))

    @staticmethod
    def near(answer: Shares) -> Shares:
        """The users within each cell's reach."""
        filled = _filled_bins(answer)
        return replace(filled, shares=filled.shares[:-1])

    def including(self, left_out: Cells, published: Cells) -> "Far":
        """With those who said that they were near a cell which then got no centre."""
        beyond = _beyond(left_out, published)
        weights = trusted_weights(beyond)
        variance = self.error**2 + weights @ beyond.shares - weights @ weights
        return Far(float(min(self.share + weights.sum(), 1)), math.sqrt(variance))

    @property
    def alarming(self) -> bool:
        return self.share > max(ALARM_SIGMAS * self.error, ALARM_SHARE)


def misspent(published: Cells, left_out: Cells, k: int) -> bool:
    """Whether the least useful centre would probably do noticeably more elsewhere.

    Counting far users misses a small cluster. But it shows as a doubtful cell that got no centre,
    or it makes the cell that hides it much wider than the others.
    """
    noticeable = NOTICEABLE * published.weights @ published.squares
    price = ward(published, k)[1] if len(published) == k else 0.0
    excess = published.weights * (published.squares - GLARING * published.typical_square)
    hopeful = (_beyond(left_out, published).confidences > LEAST_HOPE).any()
    return bool(excess.max() > price + noticeable or (hopeful and price < noticeable))


def _beyond(cells: Cells, published: Cells) -> Cells:
    gaps = squared_distances(cells.centers, published.centers)
    return cells[(gaps > REACH**2 * published.broad_squares).all(axis=1)]


def _filled_bins(answer: Shares) -> Shares:
    """Nobody is in an odd bin, so those show what users with no point add to every bin."""
    filled, empty = answer.shares[0::2], answer.shares[1::2]
    variance = answer.variance * (1 + 1 / len(empty))
    return replace(answer, shares=filled - empty.mean(), variance=variance)
