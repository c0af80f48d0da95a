"""Choosing the next round's cells: dropping the empty, merging the alike, splitting the costly."""

from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances, squared_lengths
from ldp_kmeans.protocols.solvers import solve, ward_groups, ward_merges
from ldp_kmeans.protocols.wide.cells import WideCells
from ldp_kmeans.protocols.wide.distances import EDGES

MATURE = 2  # readings before a cell is split or merged
PLACED = 0.25  # a cell whose error is a larger part of its squared radius has no width to split
AFFORDABLE = 4.0  # the most noise that a half may end with, over the cost that all centres save
SPARE_AFFORDABLE = 0.4  # the same for a cell beyond k, which only helps to find the others
OVERSPLIT = 2  # cells for each wanted centre, where clusters overlap
CONTENDER = 0.1  # of the highest cost: separate clusters that cost less wait for their turn
GLARING = 2  # times the cost of the median cell, and of the merge that a split forces
TWINS = 0.25  # of their squared radius: the squared distance within which two cells are one
DEAD_SIGMAS = 0.7  # a cell whose share is fewer standard deviations is dropped,
DEAD_DOUBT = 0.2  # once that deviation is this part of an even share
PEEL_SIGMAS = 3  # the border of a cell for strays, in the other users' deviations along one axis
HALF_SHARE_DOUBT = 0.4  # relative
HALF_RADIUS_DOUBT = 0.1


def pruned(cells: WideCells) -> WideCells:
    """Without empty cells, and with one cell for a cluster that two are closing in on."""
    unknown = np.sqrt(cells.share_variances) > DEAD_DOUBT / len(cells)
    alive = cells.standing_out(DEAD_SIGMAS) | unknown
    alive[cells.shares.argmax()] = True
    cells = cells[alive]
    closing = ~_placed(cells) & (cells.readings >= MATURE)
    # Noise parts two means by a known length, of which two deviations are left in.
    noises = (cells.noises + cells.noises[:, None]) * (1 - 2 * np.sqrt(2 / cells.dimension))
    gaps = squared_distances(cells.means, cells.means) - noises
    twins = closing & closing[:, None] & (gaps < TWINS * cells.squares)
    np.fill_diagonal(twins, True)
    return cells.merged(twins.argmax(axis=1))


def grown(cells: WideCells, k: int, noise: float, rng: np.random.Generator) -> WideCells:
    """Splits the cells that are worth it. `noise` is what the remaining rounds leave in a sum."""
    if len(cells) == 1:
        return _split(cells, np.flatnonzero(_placed(cells) & (k > 1)), rng)
    dearness = noise * cells.squares / (cells.shares / 2) ** 2
    costs, between, overlapping = cells.shares * cells.spreads, cells.between, cells.overlapping
    prices = (price for *_, price in ward_merges(cells.centers, cells.shares))
    ready = np.flatnonzero(
        _placed(cells) & (cells.readings >= MATURE) & (dearness < AFFORDABLE * between)
    )
    chosen: list[int] = []
    for cell in ready[np.argsort(-costs[ready], kind="stable")].tolist():
        count = len(cells) + len(chosen)
        if count < k:
            worth = overlapping or costs[cell] > CONTENDER * costs.max()
        elif overlapping:
            worth = count < OVERSPLIT * k and dearness[cell] < SPARE_AFFORDABLE * between
        else:
            worth = costs[cell] > GLARING * max(next(prices, np.inf), np.median(costs))
        if worth and count < OVERSPLIT * k:
            chosen.append(cell)
    return _split(cells, np.array(chosen, int), rng)


def filled(cells: WideCells, count: int, rng: np.random.Generator) -> WideCells:
    """At least `count` cells, by halving the largest without waiting for any report."""
    while len(cells) < count:
        largest = np.argsort(-cells.shares, kind="stable")
        large = np.count_nonzero(cells.shares > cells.shares.max() / 2)
        cells = _split(cells, largest[: min(count - len(cells), large)], rng)
    return cells


def peeled(cells: WideCells, k: int, rng: np.random.Generator) -> WideCells:
    """Puts two cells beside each one that has strays, just too far off to draw its other users."""
    troubled = cells.sure_strays > 0
    troubled &= len(cells) + 2 * troubled.cumsum() <= OVERSPLIT * k + 2 * (k > 1)
    if not troubled.any():
        return cells
    parents = cells[troubled]
    steps = _directions(parents, rng) * 2 * PEEL_SIGMAS
    # The strays are beyond the last ring, and probably within the data's own extent.
    nearest = EDGES[-1] ** 2 * parents.squares
    squares = np.sqrt(nearest * np.maximum(cells.total, 4 * nearest))
    cells = replace(
        cells,
        strays=np.where(troubled, 0, cells.strays),
        stray_variances=np.where(troubled, 1, cells.stray_variances),
    )
    for side in (-1, 1):
        cells += WideCells.placed(
            parents.centers + side * steps,
            shares=parents.strays / 2,
            share_variances=(parents.strays / 2) ** 2,
            squares=squares,
            doubts=1,
        )
    return cells


def thinned(cells: WideCells, k: int, objective: str, rng: np.random.Generator) -> WideCells:
    """Merges the mature cells down to k, and leaves the young to show what they are."""
    mature = cells.readings >= MATURE
    return reduced(cells[mature], k, objective, rng) + cells[~mature]


def reduced(cells: WideCells, k: int, objective: str, rng: np.random.Generator) -> WideCells:
    """At most k cells, by clustering the cells themselves."""
    if len(cells) <= k:
        return cells
    start = cells.merged(ward_groups(cells.centers, cells.shares, k)[0]).centers
    best = solve(cells.centers, cells.shares, k, objective, rng, start=start)
    merged = cells.merged(best.labels)
    shifts = best.centers[np.unique(best.labels)] - merged.centers  # from means to medians
    return replace(
        merged,
        centers=merged.centers + shifts,
        anchors=merged.anchors + shifts,
        means=merged.means + shifts,
    )


def _placed(cells: WideCells) -> np.ndarray:
    return cells.variances < PLACED * cells.squares


def _split(cells: WideCells, chosen: np.ndarray, rng: np.random.Generator) -> WideCells:
    """Halves the chosen cells, each across a random direction."""
    parents = cells[chosen]
    steps = _directions(parents, rng) * np.sqrt(2 / np.pi)  # the mean of a normal law's half
    cells = cells[~np.isin(np.arange(len(cells)), chosen)]
    for side in (-1, 1):
        halves = WideCells.placed(
            parents.centers + side * steps,
            shares=parents.shares / 2,
            share_variances=parents.share_variances / 4
            + (HALF_SHARE_DOUBT * parents.shares / 2) ** 2,
            squares=parents.squares - squared_lengths(steps),
            doubts=np.hypot(parents.doubts, HALF_RADIUS_DOUBT),
        )
        cells += replace(
            halves, widths=parents.widths, variances=np.minimum(parents.variances, halves.squares)
        )
    return cells


def _directions(cells: WideCells, rng: np.random.Generator) -> np.ndarray:
    """For each cell a random vector, as long as its users' deviation along one axis."""
    steps = rng.normal(size=cells.centers.shape)
    return steps * np.sqrt(cells.squares / cells.dimension / squared_lengths(steps))[:, None]
