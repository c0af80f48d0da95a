"""Choosing the next round's cells: merging those that teach nothing apart, splitting the costly."""

from dataclasses import replace
from itertools import islice

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances, squared_lengths
from ldp_kmeans.protocols.adaptive.cells import GUESS_DOUBT, MIN_RADIUS, REACH, Cells
from ldp_kmeans.protocols.solvers import descend, solve, ward_merges

MAX_CELLS = 2048  # the server compares every pair
SURE = 0.75  # cells of less confidence are left alone, so that a false one displaces no cluster
LIKELY = 0.6  # those of less than this are dropped at the end, not merged into their neighbours
FIRM = 0.95  # and those of less than this are not merged across a gap
OVERSPLIT = 1.5  # sure cells for each wanted centre; more would each be too noisy to help
EXTRA_CELLS = 4  # besides, as a small k can afford a finer summary
HOPE = 1.3  # times its cost, the most that a split may save; over 1, as tails go uncounted
TOUCH = 2.0  # cells may be one cluster if their union costs at most this many times as much
APART = 6.0  # and cannot be past this, as even the halves of an even segment give only 4
CONTENDER = 0.25  # a split must promise this part of what the best one does
GLARING = 3.0  # times the median promise; such a cell is split even if its halves will be faint
SPARE = 0.25  # splits beyond those needed to reach k, as a part of k, since some will fail
ZOOMING_DOUBT = 0.5  # a cell whose radius is still collapsing has no width to split yet
RESOLUTION = 2e-3  # of the centres' extent; float32 cannot tell the nearer of two closer centres
CHILD_VARIANCE = 0.4  # of the parent's spread: between a round cloud's halves and two clusters
CHILD_SHARE_DOUBT = 0.2  # of the parent's share
CHILD_CREDENCE = 0.95  # a tight cluster falls whole to one side
TWIN_RADII = 0.1  # centres nearer than this part of their radius are one


def explored(cells: Cells, k: int, least_share: float, rng: np.random.Generator) -> Cells:
    """The cells of a search round. None is split into halves lighter than `least_share`."""
    sure = cells.confidences > SURE
    if not sure.any():
        return cells
    unsure, cells = cells[~sure], cells[sure]
    most, price = min(int(OVERSPLIT * k) + EXTRA_CELLS, MAX_CELLS), 0.0
    if len(cells) >= k:
        # If even a lucky split could not pay for one merge more, a group's parts are of no use.
        groups, price = _ward(cells, k)
        done = (_promises(cells.merged(groups)) < price) & (_inflation(cells, groups) < TOUCH)
        cells = cells.merged(np.where(done[groups], groups, k + np.arange(len(cells))))
    if len(cells) > most:
        cells = cells.merged(_ward(cells, most)[0])

    missing = max(k - len(cells), 0)
    promises = _promises(cells) * _splittable(cells)
    urgent = (missing > 0) | (promises > GLARING * np.median(promises))
    promises *= cells.shares > np.where(urgent, 1, 2) * least_share
    worthwhile = int((promises > max(price, CONTENDER * promises.max())).sum())
    if missing:
        worthwhile = min(max(worthwhile, missing), missing + int(np.ceil(SPARE * k)))
    return _split(cells, promises, min(worthwhile, most - len(cells)), rng) + unsure


def filled(cells: Cells, k: int, least_share: float, rng: np.random.Generator) -> Cells:
    """Splits the costliest cells, if fewer than k are likely to be real."""
    missing = k - int((cells.confidences > LIKELY).sum())
    promises = _promises(cells) * _splittable(cells) * (cells.shares > least_share)
    return _split(cells, promises * (cells.confidences > SURE), missing, rng)


def capped(cells: Cells, k: int) -> Cells:
    """No more cells than keep a round's parameters small, whatever the noise has thrown up."""
    most = min(3 * k + 16, MAX_CELLS)  # room for all that `explored` wants, and as many doubtful
    if len(cells) <= most:
        return cells
    sure = cells.confidences > SURE
    if sure.sum() > most:
        return cells[sure].merged(_ward(cells[sure], most)[0])
    return cells[np.argsort(-cells.credences, kind="stable")[:most]]


def reduced(cells: Cells, k: int, objective: str, patient: bool, rng: np.random.Generator) -> Cells:
    """At most k cells, by clustering the cells themselves.

    If `patient`, doubtful cells that lie apart are kept besides: they disturb nobody, and another
    round may show whether they are real.
    """
    firm = cells.confidences > FIRM
    if patient and firm.any():
        gaps = squared_distances(cells.centers, cells.centers[firm]) / cells.squares[firm]
        aloof = ~firm & (gaps.min(axis=1) > REACH**2)
        return reduced(cells[~aloof], k, objective, False, rng) + cells[aloof]
    count = max(k, (cells.confidences > LIKELY).sum())
    cells = cells[np.argsort(-cells.confidences, kind="stable")[:count]]
    if len(cells) <= k:
        return cells
    best = min(
        descend(cells.centers, cells.weights, cells.merged(_ward(cells, k)[0]).centers, objective),
        solve(cells.centers, cells.weights, k, objective, rng),
        key=lambda solution: solution.cost,
    )
    firm = cells.confidences > FIRM
    guesses = ~np.isin(best.labels, best.labels[firm])
    if firm.any() and guesses.any() and _inflation(cells[firm], best.labels[firm]).max() > APART:
        # Plainly separate clusters are not merged to make room for one that may be noise.
        weak = guesses & (cells.confidences <= np.median(cells.confidences[guesses]))
        return reduced(cells[~weak], k, objective, False, rng)
    # A doubtful cell far from its group would drag it off; if real, later rounds feel its pull.
    heads = cells[((best.labels[:, None] == best.labels) * cells.weights).argmax(axis=1)]
    near = squared_lengths(cells.centers - heads.centers) < REACH**2 * heads.squares
    kept = near | firm
    groups = cells[kept].merged(best.labels[kept])
    if objective == "means":
        return groups
    return replace(groups, centers=best.centers[np.unique(best.labels)])


def without_twins(cells: Cells) -> Cells:
    """Merges centres that are closer than their own errors, or than a sliver of their radius."""
    blur = np.maximum(cells.variances, TWIN_RADII**2 * cells.squares) + MIN_RADIUS**2
    centers = cells.centers - cells.centers.mean(axis=0)
    twins = squared_distances(centers, centers) < np.minimum(blur, blur[:, None])
    return cells.merged(twins.argmax(axis=1))


def _promises(cells: Cells) -> np.ndarray:
    return HOPE * cells.weights * (cells.spreads + cells.outlier_squares)


def _inflation(cells: Cells, labels: np.ndarray) -> np.ndarray:
    """For each group, its cost when merged over the cost of its cells apart."""
    wholes = cells.merged(labels)
    apart = np.bincount(labels, cells.weights * cells.squares)[np.unique(labels)]
    return wholes.weights * wholes.squares / apart


def _splittable(cells: Cells) -> np.ndarray:
    extent = np.sqrt(squared_lengths(cells.centers - cells.centers.mean(axis=0)).max())
    wide = cells.radii > max(RESOLUTION * extent, 10 * MIN_RADIUS)
    return wide & (cells.doubts < ZOOMING_DOUBT)


def _split(cells: Cells, promises: np.ndarray, count: int, rng: np.random.Generator) -> Cells:
    """Halves up to `count` of the most promising cells, each across a random direction."""
    order, count = np.argsort(-promises, kind="stable"), min(count, int((promises > 0).sum()))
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
            credences=CHILD_CREDENCE,
            shares=parents.shares / 2,
            share_variances=parents.share_variances / 4 + (CHILD_SHARE_DOUBT * parents.shares) ** 2,
            squares=parents.squares - squared_lengths(nudges),
            doubts=GUESS_DOUBT / 2,
        )
        for side in (-1, 1)
    )
    return cells[order[count:]] + left + right


def _ward(cells: Cells, count: int) -> tuple[np.ndarray, float]:
    """Labels for `count` groups by Ward's merging, and the cost of one merge more."""
    labels, merges = np.arange(len(cells)), ward_merges(cells.centers, cells.weights)
    for kept, absorbed, _ in islice(merges, len(cells) - count):
        labels[labels == absorbed] = kept
    *_, price = next(merges, (np.inf,))
    return np.unique(labels, return_inverse=True)[1], price
