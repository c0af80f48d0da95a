"""The part of the users who have a usable point, and the shares that must add up to it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans.mechanisms.cell_sums import Sums
from ldp_kmeans.mechanisms.geometry import nearest
from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.cells import MIN_SHARE, Cells
from ldp_kmeans.protocols.adaptive.choosing import trusted_weights
from ldp_kmeans.protocols.adaptive.queries import Rings

SHOCK_SIGMAS = 2  # a share further than this from its new reading was less sure than it seemed
COMPLETE_ODDS = 9  # that all users, or all but a few, have a point; otherwise any part may


@dataclass(frozen=True, eq=False)
class Usable:
    part: float = 1.0
    variance: float = 0.01

    @staticmethod
    def query(dimension: int) -> Rings:
        """Every point is in the first ring, so the second measures the reports sent at random."""
        return Rings(np.zeros((1, dimension)), np.ones(1), np.array([2.0]))

    @classmethod
    def read(cls, answer: Shares) -> "Usable":
        missing = float(np.clip(1 - answer.shares[0] + answer.shares[1], 0, 1))
        variance = 2 * answer.variance + abs(answer.own_variance) + missing / answer.reports
        density = math.exp(-(missing**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
        chance = 1 / (1 + COMPLETE_ODDS * density)  # that some are missing
        return cls(1 - chance * missing, chance * (min(variance, 1) + (1 - chance) * missing**2))

    def bounding(self, cells: Cells) -> Cells:
        """Each share bears some of this part's error, and is nil if the part may well be."""
        nobody = self.part < min(3 * math.sqrt(self.variance), 1 / 2)
        shares = np.minimum(cells.shares, MIN_SHARE if nobody else 1)
        variances = cells.share_variances + self.variance / len(cells) ** 2
        return replace(cells, shares=shares, share_variances=variances)


def read_free_shares(cells: Cells, answer: Sums, usable: Usable) -> Cells:
    """At a high epsilon the reports of sums name their cells, which is a second histogram."""
    if answer.shares is None:
        return cells
    # Users with no point name a cell at random.
    lift = (1 - usable.part) / len(cells)
    variance = answer.share_variance + lift / answer.reports + usable.variance / len(cells) ** 2
    # A cell's own users add less variance than the sampling of the cohort does.
    own_variance = 1 / (2 * answer.reports)
    return recounted(cells, Shares(answer.shares - lift, variance, own_variance, answer.reports))


def recounted(cells: Cells, answer: Shares) -> Cells:
    """The cells after a histogram with one bin for each."""
    seen, per_share = answer.shares, max(answer.own_variance, 0) + 1 / answer.reports
    noise = answer.variance + per_share * np.maximum(cells.shares, seen)
    gaps = seen - cells.shares
    totals = cells.share_variances + noise
    trust = 1 - noise / np.maximum(totals, (gaps / SHOCK_SIGMAS) ** 2)
    evidence = (seen**2 / answer.variance - gaps**2 / totals - np.log(totals / answer.variance)) / 2
    return replace(
        cells.given(evidence),
        shares=np.clip(cells.shares + trust * gaps, MIN_SHARE, 1),
        share_variances=np.maximum(trust * noise, MIN_SHARE**2),
    )


def inheriting(cells: Cells, left_out: Cells) -> Cells:
    """The users of the cells that were left out fall to the nearest of the others."""
    heirs, weights = nearest(left_out.centers, cells.centers), trusted_weights(left_out)
    doubts = weights * (left_out.shares + left_out.share_variances / left_out.shares)
    return replace(
        cells,
        shares=cells.shares + np.bincount(heirs, weights, len(cells)),
        share_variances=cells.share_variances + np.bincount(heirs, doubts, len(cells)),
    )


def balanced(cells: Cells, usable: Usable, complete: bool) -> Cells:
    """Shares that add up to the usable part, or to no more if some clusters may be unfound."""
    # Doubtful cells count for less toward a surplus, or the false ones would starve the faint.
    surplus = max(cells.confidences @ cells.shares - usable.part, 0)
    gap = max(usable.part - cells.weights.sum(), 0) * complete - surplus
    slack = cells.credences * cells.share_variances
    shares = cells.shares + gap * slack / (cells.credences @ slack + usable.variance)
    return replace(cells, shares=np.clip(shares, np.maximum(cells.shares / 2, MIN_SHARE), 1))
