"""Choosing k clusters among the cells, some of which may be noise."""

from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances, squared_lengths
from ldp_kmeans.protocols.adaptive.cells import REACH, Cells
from ldp_kmeans.protocols.adaptive.regroup import inflation, ward, without_twins
from ldp_kmeans.protocols.solvers import Solution, descend, solve

# The luckiest of many false cells looks real, so a cell counts by this power of its confidence.
SCEPTICISM = 3
APART = 3.0  # cells are plainly separate if their union costs this many times as much
RESTARTS = 4  # of k-means++, beside the start that Ward's merging gives
SUPPORT = 0.6  # the confidence that a cluster needs to be published


def chosen(
    cells: Cells, k: int, objective: str, patient: bool, rng: np.random.Generator
) -> tuple[Cells, Cells]:
    """At most k cells, by clustering the cells themselves, and the spares that were left out.

    A spare is doubtful and lies apart, so it disturbs nobody while further rounds show whether it
    is real. If `patient`, no such cell competes for a centre yet.
    """
    waiting = _aloof(cells) & patient
    spares, cells = cells[waiting], cells[~waiting]
    if len(cells) <= k:
        return cells, spares
    weights = trusted_weights(cells)
    best = _clustered(cells, weights, k, objective, rng)
    if not np.isin(best.labels, best.labels[cells.sure]).all() and _forced(cells, best.labels):
        # Separate clusters are not merged only to make room for one that may be noise.
        safe = _clustered(cells, np.where(cells.sure, weights, 1e-6 * weights), k, objective, rng)
        best = best if _forced(cells, safe.labels) else safe
    kept = _worth_merging(cells, weights, best.labels)
    groups = cells[kept].merged(best.labels[kept])
    if objective == "median":
        groups = replace(groups, centers=best.centers[np.unique(best.labels)])
    return groups, spares + cells[~kept]


def published(cells: Cells, k: int, objective: str, rng: np.random.Generator) -> Cells:
    """The distinct cells that the reports support, largest first."""
    cells = cells[cells.confidences > SUPPORT]
    if not len(cells):
        return cells
    # Only a run that version 0.1 began can still have too many.
    cells = without_twins(chosen(cells, k, objective, False, rng)[0])
    return cells[np.argsort(-cells.shares, kind="stable")]


def trusted_weights(cells: Cells) -> np.ndarray:
    return cells.shares * np.maximum(cells.confidences, 1e-2) ** SCEPTICISM


def _aloof(cells: Cells) -> np.ndarray:
    """The doubtful cells that are out of every sure cell's reach."""
    sure = cells[cells.sure]
    reached = squared_distances(cells.centers, sure.centers) < REACH**2 * sure.squares
    return ~cells.sure & ~reached.any(axis=1) & bool(len(sure))


def _clustered(
    cells: Cells, weights: np.ndarray, k: int, objective: str, rng: np.random.Generator
) -> Solution:
    return min(
        descend(cells.centers, weights, cells.merged(ward(cells, k)[0]).centers, objective),
        solve(cells.centers, weights, k, objective, rng, RESTARTS),
        key=lambda solution: solution.cost,
    )


def _worth_merging(cells: Cells, weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Whether each cell joins the heaviest of its group, which a false one would drag off.

    Merging gains as much if the cell is real as it loses if not. But a real cell that is far off
    raises the cost that the gain is a part of, so it needs odds that are that much higher.
    """
    heads = cells[((labels[:, None] == labels) * weights).argmax(axis=1)]
    gaps = squared_lengths(cells.centers - heads.centers)
    chances = weights / cells.shares
    odds_needed = 1 + cells.shares * gaps / (weights @ cells.squares)
    return (gaps < REACH**2 * heads.squares) | (chances > (1 - chances) * odds_needed)


def _forced(cells: Cells, labels: np.ndarray) -> bool:
    """Whether the labels merge sure cells that are plainly separate."""
    sure = cells.sure
    return bool(sure.any() and inflation(cells[sure], labels[sure]).max() > APART)
