"""Turning a grid's heavy boxes into new cells. Counts find clusters far more cheaply than sums."""

import math
from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.geometry import nearest, squared_lengths
from ldp_kmeans.protocols.adaptive.cells import REACH, Cells
from ldp_kmeans.protocols.adaptive.grid import RESCALE, Grid
from ldp_kmeans.protocols.adaptive.regroup import MAX_CELLS

MISSED = 0.1  # the part of the clusters that a survey is expected to miss
LEAST_ODDS = 0.25  # a false cell soon dies and costs little; a missed cluster costs a lot
# A halving grid's boxes have no far side. Too large a radius is soon corrected, but a faint cell
# whose users are beyond its rings never learns of them, so it starts with at least this one.
FAINT_RADIUS = 0.3
PLAIN_SIGMAS = 8  # past which a box is not faint
BOX_DOUBT = 0.6  # relative: a cell has the users nearest to it, who need not be those of its box
ZOOMING_DOUBT = 0.5  # a cell whose radius is still collapsing has no width to survey yet
MAX_STRAY_BOXES = 32  # examined in a round; the rest wait for the next
_IMPOSSIBLE = 1e-9  # the prior mass of a box with no room for its users


def surveyed(grid: Grid, before: Cells, k: int, domain: Domain, rng: np.random.Generator) -> Cells:
    """The cells that a survey of everyone shows, in place of the cells `before` it."""
    boxes = _heavy(grid, k, min(8 * k + 64, MAX_CELLS))
    if grid.halving:
        mean_size = math.sqrt(2 / math.pi) * grid.deviation  # of a half-normal coordinate
        centers = grid.origin + mean_size * (2 * grid.digits(boxes) - 1) @ grid.axes
        squares = np.full(len(boxes), grid.radius**2 - len(grid.axes) * mean_size**2)
        masses = np.full(len(boxes), 1 / len(grid.shares))
    else:
        centers, squares, masses = _contents(grid, boxes, None, domain, rng)
    found, _ = _cells(grid, boxes, domain.project(centers), squares, k * masses)
    return found if len(found) else before


def with_strays(
    grid: Grid, known: Cells, k: int, domain: Domain, rng: np.random.Generator
) -> tuple[Cells, Grid]:
    """Adds a cell for each box that has gathered strays, and starts that box's count afresh."""
    boxes = _heavy(grid, MISSED * k, MAX_STRAY_BOXES)
    centers, squares, masses = _contents(grid, boxes, known, domain, rng)
    found, boxes = _cells(grid, boxes, centers, squares, MISSED * k * masses)
    return known + found, grid.forgetting(boxes)


def corner(cells: Cells, surveyed_radius: float) -> Cells | None:
    """The one likely cell, if the data fell into one box and is worth a closer survey."""
    lone = cells[cells.likely]
    if len(lone) != 1 or lone.doubts[0] > ZOOMING_DOUBT:
        return None
    return lone if RESCALE * lone.radii[0] < surveyed_radius else None


def _heavy(grid: Grid, expected: float, limit: int) -> np.ndarray:
    """The boxes that might be credible, clearest first, if `expected` of them are occupied."""
    sigmas = grid.sigmas()
    least_square = 2 * math.log(LEAST_ODDS * len(sigmas) / expected) if grid.halving else 0
    boxes = np.flatnonzero(sigmas**2 > max(least_square, 2))
    return boxes[np.argsort(-sigmas[boxes], kind="stable")][:limit]


def _contents(
    grid: Grid, boxes: np.ndarray, known: Cells | None, domain: Domain, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, mean square and prior mass of the places where each box's users could be."""
    imagined, odds = grid.imagined(boxes, known is not None, rng)
    points = domain.project(imagined)
    if known is not None:
        home = nearest(points.reshape(-1, domain.dimension), known.centers).reshape(odds.shape)
        odds = odds * (
            squared_lengths(points - known.centers[home]) > REACH**2 * known.squares[home]
        )
    masses = odds.sum(axis=1)
    parts = (odds + 1e-200) / (odds + 1e-200).sum(axis=1, keepdims=True)
    centers = np.einsum("bs,bsd->bd", parts, points)
    squares = (parts * squared_lengths(points - centers[:, None])).sum(axis=1)
    # One surviving sample would say that the box's users are all in one place.
    squares += squared_lengths(points - centers[:, None]).mean(axis=1) * (parts**2).sum(axis=1)
    even = 1 / len(grid.shares)
    likely = even if grid.halving else np.maximum(masses, even / 10)
    return centers, squares, np.where(masses > _IMPOSSIBLE, likely, _IMPOSSIBLE)


def _cells(
    grid: Grid, boxes: np.ndarray, centers: np.ndarray, squares: np.ndarray, prior_odds: np.ndarray
) -> tuple[Cells, np.ndarray]:
    """A cell for each box that is credibly occupied, and those boxes."""
    shares, noise, sigmas = grid.shares[boxes], grid.precisions[boxes] ** -0.5, grid.sigmas()[boxes]
    odds = prior_odds * np.exp(np.minimum(sigmas**2 / 2, 100))
    if grid.halving:
        squares = np.where(sigmas > PLAIN_SIGMAS, squares, np.maximum(squares, FAINT_RADIUS**2))
        # So many cuts take some of most clusters, into boxes where it drowns in the noise.
        shares, noise = shares + noise, 2 * noise
    found = Cells.guessed(
        centers,
        # A box in many dimensions is mostly empty, so all its width is the centre's error.
        variances=squares if grid.halving else squares / 2,
        credences=odds / (1 + odds),
        shares=shares,
        share_variances=noise**2 + (BOX_DOUBT * shares) ** 2,
        squares=squares,
    )[odds > LEAST_ODDS]
    boxes = boxes[odds > LEAST_ODDS]
    return (_joined(grid, found, boxes) if grid.halving and len(found) else found), boxes


def _joined(grid: Grid, found: Cells, boxes: np.ndarray) -> Cells:
    """Boxes one cut apart are far more often one cluster than two; each joins the clearest."""
    ranks = np.full(len(grid.shares), len(boxes))
    ranks[boxes] = np.arange(len(boxes))
    leaders = ranks[boxes[:, None] ^ np.append(0, 1 << np.arange(len(grid.axes)))].min(axis=1)
    leaders = leaders[leaders]
    heads = found[np.unique(leaders)]
    return replace(
        found.merged(leaders), variances=heads.variances, squares=heads.squares, doubts=heads.doubts
    )
