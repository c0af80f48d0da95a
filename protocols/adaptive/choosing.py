"""Choosing k clusters among the cells, some of which may be noise."""

from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances, squared_lengths
from ldp_kmeans.protocols.adaptive.cells import REACH, Cells
from ldp_kmeans.protocols.adaptive.regroup import inflation, ward, without_twins
from ldp_kmeans.protocols.solvers import Solution, solve

SCEPTICISM = 100  # divides every cell's odds, since the luckiest of many false ones looks real
CLOUD_SCEPTICISM = 10  # in its place where cells fill the space, as hardly any is empty there
APART = 3.0  # cells are plainly separate if their union costs this many times as much
ROUNDS_TO_GROW = 3  # that must be left for a new or doubtful cell to find its place
RESTARTS = 4  # of k-means++, beside the start that Ward's merging gives
SUPPORT = 0.6  # the confidence that a cluster needs to be published


def chosen(
    cells: Cells, k: int, objective: str, rounds_left: int, rng: np.random.Generator
) -> tuple[Cells, Cells]:
    """At most k cells, by clustering the cells themselves, and the spares that were left out.

    A merge cannot be undone, while a spare disturbs nobody. So while rounds are left only cells
    that touch are merged, and while there is time the doubtful ones that lie apart just wait.
    """
    waiting = _aloof(cells) & (rounds_left >= ROUNDS_TO_GROW)
    spares, cells = cells[waiting], cells[~waiting]
    if len(cells) <= k:
        return cells, spares
    weights = trusted_weights(cells, in_a_cloud=cells.fill_space(len(cells)))
    best = _clustered(cells, weights, k, objective, rng)
    if not np.isin(best.labels, best.labels[cells.sure]).all() and _forced(cells, best.labels):
        # Separate clusters are not merged only to make room for one that may be noise.
        safe = _clustered(cells, np.where(cells.sure, weights, 1e-6 * weights), k, objective, rng)
        best = best if _forced(cells, safe.labels) else safe
    heads = cells[((best.labels[:, None] == best.labels) * weights).argmax(axis=1)]
    gaps = squared_lengths(cells.centers - heads.centers)
    # A cell that is still wide may be closing in on a cluster other than its neighbour's.
    kept = gaps < REACH**2 * np.minimum(heads.squares, cells.typical_square)
    if not rounds_left or objective == "median":  # a merged median takes rounds to settle
        kept |= _worth_merging(cells, weights, gaps)
    groups = cells[kept].merged(best.labels[kept])
    if objective == "median":
        groups = replace(groups, centers=best.centers[np.unique(best.labels)])
    return groups, spares + cells[~kept]


def published(
    cells: Cells, k: int, objective: str, rng: np.random.Generator
) -> tuple[Cells, Cells]:
    """The distinct cells that the reports support, largest first, and those left out."""
    supported = cells.confidences > SUPPORT
    if not supported.any():
        return cells[supported], cells
    best, spares = chosen(cells[supported], k, objective, 0, rng)
    best = without_twins(best)
    return best[np.argsort(-best.shares, kind="stable")], spares + cells[~supported]


def trusted_weights(cells: Cells, in_a_cloud: bool = False) -> np.ndarray:
    scepticism = CLOUD_SCEPTICISM if in_a_cloud else SCEPTICISM
    discounts = cells.credences + scepticism * (1 - cells.credences)
    return cells.shares * np.maximum(cells.confidences / discounts, 1e-6)


def _aloof(cells: Cells) -> np.ndarray:
    """The doubtful cells that are out of every sure cell's reach."""
    sure = cells[cells.sure]
    reached = squared_distances(cells.centers, sure.centers) < REACH**2 * sure.squares
    return ~cells.sure & ~reached.any(axis=1) & bool(len(sure))


def _clustered(
    cells: Cells, weights: np.ndarray, k: int, objective: str, rng: np.random.Generator
) -> Solution:
    start = cells.merged(ward(cells, k)[0]).centers
    return solve(cells.centers, weights, k, objective, rng, RESTARTS, start)


def _worth_merging(cells: Cells, weights: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Whether to merge cells across these squared `gaps`, as a false one drags its group off.

    Merging gains as much if the cell is real as it loses if not. But a real cell that is far off
    raises the cost that the gain is a part of, so it needs odds that are that much higher.
    """
    chances = weights / cells.shares
    odds_needed = 1 + cells.shares * gaps / (weights @ cells.squares)
    return chances > (1 - chances) * odds_needed


def _forced(cells: Cells, labels: np.ndarray) -> bool:
    """Whether the labels merge sure cells that are plainly separate."""
    sure = cells.sure
    return bool(sure.any() and inflation(cells[sure], labels[sure]).max() > APART)
