"""The cells of a short plan: all at once from a sketch, and more where those are too few."""

import math
from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances, squared_lengths
from ldp_kmeans.mechanisms.limits import MAX_CENTER_VALUES, MAX_K
from ldp_kmeans.protocols.adaptive import priors
from ldp_kmeans.protocols.adaptive.cells import Cells
from ldp_kmeans.protocols.one_round.grids import grids_suit, radii_about
from ldp_kmeans.protocols.one_round.protocol import SUPPORT_SIGMAS
from ldp_kmeans.protocols.paper.summary import Summary, clusters_of
from ldp_kmeans.protocols.settings import Settings

CELLS_PER_CLUSTER = 1.5  # spare cells can be merged later, while there is little time to split any
CELL_SIGMAS = 2.5  # lower than for a published cluster, since later rounds drop a false cell
PLAIN_CREDENCE = 0.95  # that a cell has users, if the sketch alone would have published it
PIECE_VARIANCE = 0.4  # of its parent's mean square: how far a piece's mean is from where it starts


def with_spares(settings: Settings) -> int:
    """How many cells to search with."""
    most = min(MAX_K, settings.users, MAX_CENTER_VALUES // settings.dimension)
    return min(int(CELLS_PER_CLUSTER * settings.k), most)


def from_sketch(
    summary: Summary, settings: Settings, wanted: int, rng: np.random.Generator
) -> Cells:
    """Up to `wanted` cells. With earlier centres: those, and the cells that are far from them."""
    found = clusters_of(summary, replace(settings, k=wanted), CELL_SIGMAS, rng)
    earlier = settings.start and priors.from_start(settings.start, settings.domain)
    if not len(found.centers):
        return earlier or priors.from_clusters(found)
    if grids_suit(settings.domain.half_widths):  # grids also tell how wide and how sure a cell is
        cells = priors.from_clusters(replace(found, radii=radii_about(found.centers, summary)))
        plain = found.shares > SUPPORT_SIGMAS * found.share_errors
        cells = replace(cells, credences=np.where(plain, PLAIN_CREDENCE, cells.credences))
    else:
        cells = priors.from_clusters(found)
    # Users lie at least as far from a cell's centre as that is from their mean.
    squares = np.maximum(cells.squares, cells.variances + found.errors**2)
    cells = replace(cells, squares=squares, variances=np.maximum(cells.variances, found.errors**2))
    if not earlier:
        return cells
    gaps = squared_distances(cells.centers, earlier.centers)
    explained = earlier.squares[gaps.argmin(axis=1)] + 2 * cells.variances
    return earlier + cells[gaps.min(axis=1) > explained]


def filled(cells: Cells, wanted: int, least_share: float, rng: np.random.Generator) -> Cells:
    """Cuts the costliest cells, each into as many pieces as it deserves, up to `wanted` cells.

    No piece is lighter than `least_share`.
    """
    pieces, costs = np.ones(len(cells), int), cells.shares * cells.squares
    for _ in range(wanted - len(cells)):
        gains = costs / pieces * (cells.shares / (pieces + 1) > least_share)
        if not gains.any():
            break
        pieces[gains.argmax()] += 1
    cut = np.flatnonzero(pieces > 1)
    if not len(cut):
        return cells
    dimension, counts = cells.centers.shape[1], np.repeat(pieces[cut], pieces[cut])
    parents = cells[np.repeat(cut, pieces[cut])]
    # Pieces start like users of a round cloud, drawn in as far as their number parts them.
    nudges = np.concatenate([_about_zero(count, dimension, rng) for count in pieces[cut]])
    parted = 1 - counts ** (-2 / dimension)
    nudges *= np.sqrt(parted * parents.squares)[:, None]
    return cells[pieces == 1] + Cells.guessed(
        parents.centers + nudges,
        variances=np.minimum(parents.variances + PIECE_VARIANCE * parents.squares, parents.squares),
        credences=priors.UNHEARD_CREDENCE,
        shares=parents.shares / counts,
        share_variances=(parents.share_variances + parents.shares**2 / 4) / counts**2,
        squares=parents.squares * (1 - parted),
        doubts=np.maximum(parents.doubts, priors.BLIND_DOUBT / 2),
    )


def _about_zero(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Random points with a mean of zero and a mean square of one."""
    points = rng.normal(size=(count, dimension))
    points -= points.mean(axis=0)
    return points / math.sqrt(squared_lengths(points).mean())
