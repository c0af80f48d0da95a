"""Choosing the next round's cells: merging those that teach nothing apart, splitting the costly."""

from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances, squared_lengths
from ldp_kmeans.protocols.adaptive.cells import (
    GUESS_DOUBT,
    MIN_RADIUS,
    MIN_SHARE,
    SHARE_DOUBT,
    Cells,
)
from ldp_kmeans.protocols.solvers import ward_groups

MAX_CELLS = 2048  # the server compares every pair
DEAD_CREDENCE = 0.1  # a cell is dropped below this
OVERSPLIT = 1.5  # likely cells for each wanted centre, and two besides; more would be too noisy
TOUCH = 1.33  # cells may be one cluster if their union costs at most this many times as much
GLARING = 3.0  # times the median cost; such a cell is split even if its halves will be faint
RESOLUTION = 2e-3  # of the centres' extent; float32 cannot tell the nearer of two closer centres
CHILD_VARIANCE = 0.4  # of the parent's spread: between a round cloud's halves and two clusters


def surviving(cells: Cells) -> Cells:
    """Without the cells that proved empty. The heaviest always stays."""
    alive = cells.credences > DEAD_CREDENCE
    alive[cells.weights.argmax()] = True
    return cells[alive]


def explored(cells: Cells, k: int, least_share: float, rng: np.random.Generator) -> Cells:
    """The cells of a search round. None is split into halves lighter than `least_share`.

    Doubtful cells are left alone, so that a false one displaces no cluster.
    """
    if not cells.likely.any():
        return cells
    doubtful, cells = cells[~cells.likely], cells[cells.likely]
    most, price = min(int(OVERSPLIT * k) + 2, MAX_CELLS), 0.0
    if len(cells) >= k:
        # If even a perfect split could not pay for one merge more, a group's parts are of no use.
        groups, price = ward(cells, k)
        done = (_costs(cells.merged(groups)) < price) & (inflation(cells, groups) < TOUCH)
        cells = cells.merged(np.where(done[groups], groups, k + np.arange(len(cells))))
        # A false cell far from the others would make every merge look too dear.
        least = np.maximum(cells.shares - 2 * np.sqrt(cells.share_variances), MIN_SHARE)
        price = min(price, ward(replace(cells, shares=least), k)[1])
    if len(cells) > most:
        cells = cells.merged(ward(cells, most)[0])

    costs = _costs(cells) * _resolved(cells)
    glaring = costs > GLARING * np.median(costs)
    # Where k is reached, a split must leave halves that a round can measure.
    needed = np.where(glaring, 1 / 2, 1 if len(cells) < k else 2)
    worthwhile = (costs > price) & (cells.shares > needed * least_share)
    count = (k if len(cells) < k else most) - len(cells)
    # Most doubtful cells are halves that await confirming. Uncounted, they would be halved again.
    count = max(count - round(doubtful.confidences.sum()), int((glaring & worthwhile).sum()))
    return _split(cells, costs * worthwhile, count, rng) + doubtful


def filled(cells: Cells, k: int, least_share: float, rng: np.random.Generator) -> Cells:
    """Splits the costliest likely cells, if there are fewer than k."""
    splittable = cells.likely & _resolved(cells) & (cells.shares > least_share)
    return _split(cells, _costs(cells) * splittable, k - int(cells.likely.sum()), rng)


def capped(cells: Cells, k: int) -> Cells:
    """No more cells than keep a round's parameters small, whatever the noise has thrown up."""
    most = min(3 * k + 16, MAX_CELLS)  # room for all that `explored` wants, and for doubtful ones
    return (
        cells if len(cells) <= most else cells[np.argsort(-cells.confidences, kind="stable")[:most]]
    )


def without_twins(cells: Cells) -> Cells:
    """Merges centres that are closer than their own errors."""
    blur = cells.variances + MIN_RADIUS**2
    centers = cells.centers - cells.centers.mean(axis=0)
    twins = squared_distances(centers, centers) < np.minimum(blur, blur[:, None])
    return cells.merged(twins.argmax(axis=1))


def inflation(cells: Cells, labels: np.ndarray) -> np.ndarray:
    """For each group, its cost when merged over the cost of its cells apart."""
    wholes = cells.merged(labels)
    apart = np.bincount(labels, cells.weights * cells.squares)[np.unique(labels)]
    return wholes.weights * wholes.squares / apart


def ward(cells: Cells, count: int) -> tuple[np.ndarray, float]:
    return ward_groups(cells.centers, cells.weights, count)


def _costs(cells: Cells) -> np.ndarray:
    """What each cell adds to the k-means cost, which is the most that splitting it can save."""
    return cells.weights * (cells.spreads + cells.outlier_squares)


def _resolved(cells: Cells) -> np.ndarray:
    """Whether devices could tell a cell's halves apart."""
    extent = np.sqrt(squared_lengths(cells.centers - cells.centers.mean(axis=0)).max())
    return cells.radii > max(RESOLUTION * extent, 10 * MIN_RADIUS)


def _split(cells: Cells, costs: np.ndarray, count: int, rng: np.random.Generator) -> Cells:
    """Halves up to `count` cells of the highest positive `costs`, across random directions."""
    order, count = np.argsort(-costs, kind="stable"), min(count, int((costs > 0).sum()))
    if count <= 0:
        return cells
    parents, dimension = cells[order[:count]], cells.centers.shape[1]
    # The children start where the halves of a round cloud would have their means.
    nudges = rng.normal(size=parents.centers.shape)
    nudges *= np.sqrt(2 / np.pi * parents.spreads / dimension / squared_lengths(nudges))[:, None]
    left, right = (
        Cells.guessed(
            parents.centers + side * nudges,
            variances=parents.variances + CHILD_VARIANCE * parents.spreads,
            # A tight cluster, whose radius is all its centre's error, falls whole to one side.
            credences=(1 + parents.spreads / parents.squares) / 2,
            shares=parents.shares / 2,
            share_variances=parents.share_variances / 4 + (SHARE_DOUBT * parents.shares) ** 2,
            squares=parents.squares - squared_lengths(nudges),
            doubts=GUESS_DOUBT / 2,
        )
        for side in (-1, 1)
    )
    return cells[order[count:]] + left + right
