"""Choosing the sizes of a sum's report for least variance."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.randomizer import MAX_SYMBOLS, ideal_rate

MAX_DIRECTIONS = 16
_DIRECTIONS = (1, 2, 3, 4, 6, 8, 12, MAX_DIRECTIONS)
_MAX_FAVOURED = 4
_PRICE_OF_A_DIRECTION = 0.012  # each costs a dot product a user, so it must save this much variance
_GRID = 4096


class Codebook(NamedTuple):
    variance: float  # that one user adds to one coordinate of one cell's sum
    groups: int
    directions: int
    favoured: int


@lru_cache(maxsize=512)
def alignment(dimension: int, directions: int, favoured: int) -> float:
    """Expected |cosine| between a vector and the `favoured` best of some random directions."""
    if dimension == 1:
        return 1.0
    # The angle from the equator has density cos^(d-2), which is nil past ten standard deviations.
    edges = np.linspace(0, min(np.pi / 2, 10 / math.sqrt(dimension)), _GRID + 1)
    density = np.cos((edges[1:] + edges[:-1]) / 2) ** (dimension - 2)
    favoured_above = _favoured_above(density[::-1] / density.sum(), directions, favoured)[::-1]
    return float(np.dot(favoured_above, np.diff(np.sin(edges)))) / favoured


def _favoured_above(steps: np.ndarray, directions: int, favoured: int) -> np.ndarray:
    """E min(Binomial(directions, q), favoured), as q rises by `steps`, in one pass.

    Its slope in q is `directions` times the chance that a Beta(favoured, rest) variable exceeds q.
    """
    chances = np.clip(_running(steps), 1e-300, 1 - 1e-16)
    if favoured == directions:
        return directions * chances
    logs = (favoured - 1) * np.log(chances) + (directions - favoured - 1) * np.log1p(-chances)
    beta = np.exp(logs - logs.max()) * steps
    return directions * _running((1 - _running(beta) / beta.sum()) * steps)


def _running(steps: np.ndarray) -> np.ndarray:
    """The total up to the middle of each step."""
    return np.cumsum(steps) - steps / 2


def codebooks(
    epsilon: float, cells: int, dimension: int, directions: int, favoured: int
) -> Iterator[Codebook]:
    """With the one or two numbers of groups that may be best for these directions."""
    # A cell hears 1/groups of the reports, so variance goes as 1 / (groups * rate^2).
    ideal = favoured * math.expm1(epsilon) / (2 * directions)
    most = min(cells, MAX_SYMBOLS // (2 * directions))
    for groups in {min(max(whole(ideal), 1), most) for whole in (math.floor, math.ceil)}:
        rate = ideal_rate(2 * directions * groups, favoured, epsilon)
        gain = rate * alignment(dimension, directions, favoured)
        yield Codebook(1 / (groups * dimension * gain**2), groups, directions, favoured)


@lru_cache(maxsize=4096)
def best_codebook(epsilon: float, cells: int, dimension: int) -> Codebook:
    """For `CellSums`."""
    options = (
        book
        for directions in _DIRECTIONS
        for favoured in range(1, min(directions, _MAX_FAVOURED) + 1)
        for book in codebooks(epsilon, cells, dimension, directions, favoured)
    )
    return min(
        options, key=lambda book: book.variance * (1 + _PRICE_OF_A_DIRECTION * book.directions)
    )


@lru_cache(maxsize=4096)
def finest_codebook(epsilon: float, cells: int, dimension: int) -> Codebook:
    """For `CellSums`, whatever the work. Its variance is a few percent lower."""
    counts = range(1, MAX_DIRECTIONS + 1)
    return min(
        book for count in counts for book in codebooks(epsilon, cells, dimension, counts[-1], count)
    )


def sum_variance(epsilon: float, cells: int, dimension: int) -> float:
    """The variance that one user adds to one coordinate of one cell's sum."""
    return best_codebook(epsilon, cells, dimension).variance
