"""Each cell's share of the users: a Kalman filter over the rounds' counts."""

from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.cell_sums import Sums
from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.protocols.adaptive.totals import Usable
from ldp_kmeans.protocols.wide.cells import LEAST_SHARE, LEAST_SQUARE, WideCells

DRIFT = 0.3  # a share's relative variance, for squared steps as long as the centres are apart
MOST_MOVED = 0.5
SHOCK_SIGMAS = 3  # a share further than this from its new reading was less sure than it seemed


def drifted(cells: WideCells, before: np.ndarray, overlap: float) -> WideCells:
    """Centres have moved from `before`, and so have their borders, through whoever lives there."""
    steps = squared_lengths(cells.centers - before)
    moved = np.minimum((steps + cells.parts @ steps) / max(cells.between, LEAST_SQUARE), MOST_MOVED)
    drift = DRIFT * overlap**2 * moved * cells.shares**2 * (1 - cells.parts)
    return replace(cells, share_variances=cells.share_variances + drift)


def with_reading(cells: WideCells, seen: np.ndarray, noise: np.ndarray) -> WideCells:
    gaps = seen - cells.shares
    trust = 1 - noise / np.maximum(cells.share_variances + noise, (gaps / SHOCK_SIGMAS) ** 2)
    return replace(
        cells,
        shares=np.clip(cells.shares + trust * gaps, LEAST_SHARE, 1),
        share_variances=np.maximum(trust * noise, LEAST_SHARE**2),
    )


def with_named_cells(cells: WideCells, answer: Sums, usable: Usable) -> WideCells:
    """At a large epsilon the reports of sums name their cells. Users with no point name any."""
    if answer.shares is None:
        return cells
    nameless = (1 - usable.part) / len(cells)
    seen = answer.shares - nameless
    # A cell's own users add about as much variance as the sampling of the cohort does.
    own = (nameless + 2 * np.maximum(cells.shares, seen)) / answer.reports
    return with_reading(
        cells, seen, answer.share_variance + own + usable.variance / len(cells) ** 2
    )


def balanced(cells: WideCells, usable: Usable) -> WideCells:
    """Every point has a nearest centre, so the shares add up to the part of users with a point."""
    gap, slack = usable.part - cells.shares.sum(), cells.share_variances
    shares = cells.shares + gap * slack / (slack.sum() + usable.variance)
    return replace(cells, shares=np.clip(shares, np.maximum(cells.shares / 2, LEAST_SHARE), 1))
