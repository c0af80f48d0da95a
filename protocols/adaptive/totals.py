"""The part of the users who have a usable point, and the shares that must add up to it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans.mechanisms.cell_sums import Sums
from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.cells import MIN_SHARE, Cells
from ldp_kmeans.protocols.adaptive.queries import Rings

COMPLETE_ODDS = 9  # that all users, or all but a few, have a point; otherwise any part may
SHOCK_SIGMAS = 2  # a share further than this from its new reading was less sure than it seemed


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
        if not answer.reports:
            return cls()
        missing = float(np.clip(1 - answer.shares[0] + answer.shares[1], 0, 1))
        variance = 2 * answer.variance + abs(answer.own_variance) + missing / answer.reports
        density = math.exp(-(missing**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
        chance = 1 / (1 + COMPLETE_ODDS * density)  # that some are missing
        return cls(1 - chance * missing, chance * (min(variance, 1) + (1 - chance) * missing**2))


def read_free_shares(cells: Cells, answer: Sums, usable: Usable) -> Cells:
    """At a high epsilon the reports of sums name their cells, which is a second histogram."""
    if answer.shares is None:
        return cells
    # Users with no point name a cell at random.
    lift = (1 - usable.part) / len(cells)
    seen = answer.shares - lift
    if_empty = answer.share_variance + lift / answer.reports + usable.variance / len(cells) ** 2
    # A cell's own users add less variance than the sampling of the cohort does.
    noise = if_empty + 1.5 * np.maximum(cells.shares, seen) / answer.reports
    gaps = seen - cells.shares
    totals = np.maximum(cells.share_variances + noise, (gaps / SHOCK_SIGMAS) ** 2)
    trust = 1 - noise / totals
    evidence = (seen**2 / if_empty - gaps**2 / totals - np.log(totals / if_empty)) / 2
    return replace(
        cells.given(evidence),
        shares=np.clip(cells.shares + trust * gaps, MIN_SHARE, 1),
        share_variances=np.maximum(trust * noise, MIN_SHARE**2),
    )


def balanced(cells: Cells, usable: Usable, complete: bool) -> Cells:
    """Shares that add up to the usable part, or to no more if some clusters may be unfound."""
    gap = usable.part - cells.weights.sum()
    if gap > 0 and not complete:
        return cells
    slack = cells.credences * cells.share_variances
    shares = cells.shares + gap * slack / (cells.credences @ slack + usable.variance)
    return replace(cells, shares=np.clip(shares, np.maximum(cells.shares / 2, MIN_SHARE), 1))
