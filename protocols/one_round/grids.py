"""Few dimensions: histograms on nested grids, each read only inside the last one's heavy cells."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.geometry import nearest, squared_lengths
from ldp_kmeans.mechanisms.histogram import Shares, count_variance
from ldp_kmeans.protocols.one_round.queries import GridCell
from ldp_kmeans.protocols.paper.summary import Summary, sampled_variances, stands_out
from ldp_kmeans.protocols.protocol import PlannedQuestion, spans
from ldp_kmeans.protocols.settings import Settings

MAX_BITS = 18  # a tally of 2 MiB, decoded in a few hundredths of a second
MAX_FINEST_CELL = 0.1  # of the domain's diagonal; cones do better than any coarser grid
MAX_HEAVY = 8192  # cells of one grid; more would only slow the solver
FIRST_CELLS = 4  # for each cluster: enough to part clusters, and few enough to be heavy
LEVEL_BITS = 2  # more grids would thin out the users, and fewer would leave more noise to sift
REFINEMENT = (4.0, 32.0)  # the range of the first grid's cell width over the last one's
FIRST_SIGMAS = 2.5  # every cell of the first grid is tested
CHILD_SIGMAS = 1.75  # later only a few are, and a false one is near real users
REST_SIGMAS = 2.5  # a false remainder pulls a tight cluster's centre off it
OFF_MIDDLE = 0.5  # how far a cell's mean usually is from its middle, over an even cell's spread
BLUR = 0.35  # of a cell's spread; fitted to the centres' real errors on the benchmark cases
_MAX_ODDS = 5.0  # in standard deviations; only keeps the exponential finite


class HeavyCells(NamedTuple):
    """The heavy cells of one grid."""

    indices: np.ndarray  # (cells, axes)
    shares: np.ndarray
    variances: np.ndarray


def grids_suit(half_widths: np.ndarray) -> bool:
    """True up to five columns, and for more if only a few are wide."""
    return _cell_size(half_widths, MAX_BITS) <= MAX_FINEST_CELL


def ask_grids(settings: Settings) -> list[PlannedQuestion]:
    half_widths, depths = settings.domain.half_widths, _depths(settings)
    return [
        PlannedQuestion(
            f"{1 << bits} cells", GridCell(half_widths, _divisions(half_widths, bits)), part
        )
        for bits, part in zip(depths, spans([1] * len(depths)))
    ]


def _depths(settings: Settings) -> list[int]:
    """Each grid's number of cells, in bits. The less noise, the finer the last."""
    half_widths = settings.domain.half_widths
    noise = math.sqrt(count_variance(settings.epsilon, 1 << MAX_BITS) / settings.users)
    first = last = math.ceil(math.log2(FIRST_CELLS * settings.k))
    refinement = np.clip(math.sqrt(1 / (settings.k * noise)), *REFINEMENT)
    finest = _cell_size(half_widths, first) / refinement
    while last < MAX_BITS and _cell_size(half_widths, last) > finest:
        last += 1
    return np.linspace(first, last, (last - first) // LEVEL_BITS + 1).round().astype(int).tolist()


def _divisions(half_widths: np.ndarray, bits: int) -> np.ndarray:
    """Halves the longest side `bits` times, so cells are near cubes and grids are nested."""
    divisions = np.ones(len(half_widths), np.int64)
    for _ in range(bits):
        divisions[(half_widths / divisions).argmax()] *= 2
    return divisions


def _cell_size(half_widths: np.ndarray, bits: int) -> float:
    """A cell's diagonal over the domain's."""
    sides = half_widths / _divisions(half_widths, bits)
    return math.sqrt(squared_lengths(sides) / squared_lengths(half_widths))


def read_grids(grids: Sequence[GridCell], answers: Sequence[Shares]) -> Summary:
    """A point for each heavy cell of the finest grid, and for the rest of each coarser one."""
    dimension = len(grids[0].divisions)
    heard = [(grid, answer) for grid, answer in zip(grids, answers) if answer.reports]
    if not heard:
        return Summary.none(dimension)
    axes = np.flatnonzero(grids[-1].divisions > 1)  # narrow columns may never be cut
    heard = [
        (GridCell(grid.half_widths[axes], grid.divisions[axes]), answer) for grid, answer in heard
    ]

    outer, first = heard[0]
    bins = np.flatnonzero(stands_out(first, FIRST_SIGMAS))
    indices = np.column_stack(np.unravel_index(bins, outer.divisions.tolist()))
    cells = HeavyCells(indices, first.shares[bins], sampled_variances(first)[bins])
    pieces = []
    for grid, answer in heard[1:]:
        cells, rest = _descend(cells, grid.divisions // outer.divisions, grid, answer)
        pieces.append(rest)
        outer = grid
    odds = np.ones((len(cells.shares), 1))
    pieces.append(_points(outer, cells.indices[:, None], odds, cells.shares, cells.variances))

    summary = Summary.joined(pieces)
    points = np.zeros((len(summary.points), dimension))
    points[:, axes] = summary.points
    return replace(summary, points=points)


def radii_about(centers: np.ndarray, summary: Summary) -> np.ndarray:
    """For the users of a grids' summary: the root-mean-square distance to their nearest centre."""
    homes, weights = nearest(summary.points, centers), np.maximum(summary.shares, 0)
    squares = squared_lengths(summary.points - centers[homes]) + (summary.errors / OFF_MIDDLE) ** 2
    shares, costs = (np.bincount(homes, row, len(centers)) for row in (weights, weights * squares))
    return np.sqrt(costs / np.where(shares > 0, shares, np.nan))


def _descend(
    parents: HeavyCells, split: np.ndarray, grid: GridCell, answer: Shares
) -> tuple[HeavyCells, Summary]:
    """Divides each parent's share among its heavy children and a remainder in the light ones."""
    steps = np.indices(split.tolist()).reshape(len(split), -1).T
    indices = parents.indices[:, None] * split + steps
    bins = np.ravel_multi_index(tuple(np.moveaxis(indices, 2, 0)), grid.divisions.tolist())
    shares, variances = answer.shares[bins], sampled_variances(answer)[bins]
    heavy = stands_out(answer, CHILD_SIGMAS)[bins]
    if heavy.sum() > MAX_HEAVY:
        heavy &= shares > np.sort(shares[heavy])[-MAX_HEAVY - 1]
    light = ~heavy

    # The remainder is measured twice: by subtraction from the parent, and by the light children.
    left = parents.shares - (shares * heavy).sum(axis=1)
    left_variances = parents.variances + (variances * heavy).sum(axis=1)
    summed, summed_variances = (shares * light).sum(axis=1), (variances * light).sum(axis=1)
    trust = summed_variances / (summed_variances + left_variances)
    rest, rest_variances = summed + trust * (left - summed), trust * left_variances
    stays = (rest > REST_SIGMAS * np.sqrt(rest_variances)) | light.all(axis=1)

    # By least squares, the heavy children take up what is then unaccounted for.
    pull = variances / left_variances[:, None]
    fitted = shares + pull * (left - rest * stays)[:, None]
    fitted_variances = variances * (1 - pull * np.where(stays, 1 - trust, 1)[:, None])
    children = HeavyCells(indices[heavy], fitted[heavy], fitted_variances[heavy])

    # A light child is likelier to hold the remainder the higher its count.
    odds = np.exp(np.clip(shares / answer.noise, -_MAX_ODDS, _MAX_ODDS)) * light
    return children, _points(grid, indices[stays], odds[stays], rest[stays], rest_variances[stays])


def _points(
    grid: GridCell, indices: np.ndarray, odds: np.ndarray, shares: np.ndarray, variances: np.ndarray
) -> Summary:
    """One point for each row of cells, over which its users are spread by `odds`."""
    sides = 2 * grid.half_widths / grid.divisions
    middles = (indices + 0.5) * sides - grid.half_widths
    chances = odds / odds.sum(axis=1, keepdims=True)
    points = np.einsum("pc,pcd->pd", chances, middles)
    between = (chances * squared_lengths(middles - points[:, None])).sum(axis=1)
    spreads = np.sqrt(between + squared_lengths(sides) / 12)
    return Summary(points, shares, variances, OFF_MIDDLE * spreads, BLUR * spreads)
