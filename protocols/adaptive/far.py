"""The users who are far from every centre, and whether they betray a cluster that was missed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.cells import REACH, Cells
from ldp_kmeans.protocols.adaptive.queries import Census

ALARM_SIGMAS = 2.33  # noise alone passes this once in a hundred runs
ALARM_SHARE = 0.015  # the tails of well clustered tables hold fewer users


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

    @property
    def alarming(self) -> bool:
        return self.share > max(ALARM_SIGMAS * self.error, ALARM_SHARE)


def _filled_bins(answer: Shares) -> Shares:
    """Nobody is in an odd bin, so those show what users with no point add to every bin."""
    filled, empty = answer.shares[0::2], answer.shares[1::2]
    variance = answer.variance * (1 + 1 / len(empty))
    return replace(answer, shares=filled - empty.mean(), variance=variance)
