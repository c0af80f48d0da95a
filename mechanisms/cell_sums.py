"""Per-cell vector sums: the sum of users' vectors in each cell, with the cell private too.

A ticket gives a few random directions, and a sign for each cell. Cells are dealt into groups.
The device favours the (group, direction, sign) symbols best aligned with its vector, and the
server adds the reported direction to every cell of that group, under that cell's sign. The signs
cancel in every cell but the user's own.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from ldp_kmeans.mechanisms import hadamard, public
from ldp_kmeans.mechanisms.codebook import MAX_DIRECTIONS, alignment, best_codebook, finest_codebook
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.mechanisms.limits import MAX_DIMENSION
from ldp_kmeans.mechanisms.oracle import SymbolOracle, Tally
from ldp_kmeans.mechanisms.randomizer import Randomizer

OFFSET_BITS, ROW_BITS, ROUNDING_BITS = 16, 16, 24  # how a user's key is spent, low bits first
MAX_CELLS = 1 << 14
QUANTUM = 2048  # directions are tallied in whole multiples of 1/QUANTUM
_EXACT_USERS = (1 << 24) // QUANTUM  # float32 adds this many such multiples without rounding


@dataclass(frozen=True, eq=False)
class Sums:
    """Each cell's sum of vectors, divided by the number of users who reported."""

    sums: np.ndarray  # (cells, dimension), unbiased
    variance: np.ndarray  # (cells,), of one coordinate; a bound, close unless epsilon is large
    reports: int
    shares: np.ndarray | None = None  # a free histogram of the cells, when each has its own group
    share_variance: float = math.inf  # of an empty cell in that histogram

    @property
    def noise(self) -> float:
        return math.sqrt(float(self.variance.mean()))


@dataclass(frozen=True)
class SumOracle(SymbolOracle):
    """Encodes `(cells, vectors)`. A vector longer than 1 counts as its unit vector.

    A subclass says what a user's directions are.
    """

    epsilon: float
    cells: int
    dimension: int
    groups: int
    directions: int
    favoured: int

    @abstractmethod
    def _best_aligned(self, vectors: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """2 * direction + (score < 0) for the favoured directions, of shape (t, users)."""

    @abstractmethod
    def _whole_directions(
        self, patterns: np.ndarray, symbols: np.ndarray, keys: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sign patterns, and the directions that these symbols of group 0 name under them.

        Directions are whole numbers in float32. Those of one pattern may come added up.
        """

    @abstractmethod
    def _decoded(self, totals: np.ndarray) -> np.ndarray:
        """Sums of whole directions, as sums of unit vectors in the points' coordinates."""

    @property
    @abstractmethod
    def _space(self) -> int:
        """The dimension in which the directions are random."""

    @property
    @abstractmethod
    def _distortion(self) -> float:
        """Variance of a coordinate for each unit of the sum's squared length."""

    @property
    def _alignment(self) -> float:
        return alignment(self._space, self.directions, self.favoured)

    @cached_property
    def randomizer(self) -> Randomizer:
        return Randomizer(2 * self.directions * self.groups, self.favoured, self.epsilon)

    def favour(self, encoded: tuple[np.ndarray, np.ndarray], keys: np.ndarray) -> np.ndarray:
        cells, vectors = encoded[0].astype(np.int32), encoded[1].astype(np.float32, copy=False)
        # A short vector is rounded at random to plus or minus its direction, which keeps its mean.
        length = np.sqrt(np.einsum("ud,ud->u", vectors, vectors))
        dice = public.bits(keys, OFFSET_BITS + ROW_BITS, ROUNDING_BITS).astype(np.float32)
        flip = dice >= (1 + length) * np.float32(1 << ROUNDING_BITS - 1)
        column = cells // np.int32(self.groups)
        flip ^= hadamard.parity(public.bits(keys, OFFSET_BITS, ROW_BITS) & column).view(bool)

        first_symbol = (cells - column * np.int32(self.groups)) * np.int32(2 * self.directions)
        return (first_symbol + (self._best_aligned(vectors, keys) ^ flip)).T

    def tally(self, reports: np.ndarray, keys: np.ndarray) -> Tally:
        reports = reports.astype(np.int32, copy=False)
        group = reports // np.int32(2 * self.directions)
        symbols = reports - group * np.int32(2 * self.directions)
        row_bits = ((self.cells - 1) // self.groups).bit_length()
        pattern = group << row_bits | public.bits(keys, OFFSET_BITS, row_bits)

        totals = self.empty().totals
        heard = np.bincount(group, minlength=self.groups)
        totals[:, -1] = heard[np.arange(self.cells) % self.groups]
        signs = _sign_patterns(self.cells, self.groups)
        for start in range(0, len(reports), _EXACT_USERS):
            part = slice(start, start + _EXACT_USERS)
            patterns, words = self._whole_directions(pattern[part], symbols[part], keys[part])
            totals[:, :-1] += (signs.take(patterns, axis=0).T @ words).astype(np.int64)
        return Tally(len(reports), totals)

    def empty(self) -> Tally:
        # The last column counts the reports that named each cell's group.
        return Tally(0, np.zeros((self.cells, self._space + 1), np.int64))

    def estimate(self, tally: Tally) -> Sums:
        users, rate = max(tally.reports, 1), self.randomizer.rate
        gain = rate * self._alignment
        heard = tally.totals[:, -1]
        sums = self._decoded(tally.totals[:, :-1]) / (gain * users)
        variance = np.maximum(heard, 1) / (self._space * (gain * users) ** 2)
        # Padding takes away part of the noise, but none of the spread of the users' own vectors.
        miss = (1 - rate) / self.groups
        own = np.maximum(heard - miss * users, 0) / (rate * users) ** 2
        variance += own * (1 / self.dimension - 1 / self._space)
        energy = np.maximum(squared_lengths(sums) - self.dimension * variance, 0)
        variance += self._distortion * energy
        if not 1 < self.groups == self.cells or not tally.reports:
            return Sums(sums, variance, tally.reports)
        shares = (heard / users - miss) / rate
        return Sums(sums, variance, tally.reports, shares, miss * (1 - miss) / (rate**2 * users))

    def _check_sizes(self, valid: bool) -> None:
        if not (
            valid
            and 1 <= self.groups <= self.cells <= MAX_CELLS
            and 1 <= self.dimension <= MAX_DIMENSION
            and 1 <= self.favoured <= self.directions
        ):
            raise InputError(f"the sizes of a {self.kind} question are out of range")


@dataclass(frozen=True)
class CellSums(SumOracle):
    """A few Gaussian directions for each user, which are windows into one tape."""

    kind: ClassVar[str] = "cell-sums"

    tape_seed: int

    def __post_init__(self) -> None:
        self._check_sizes(self.directions <= MAX_DIRECTIONS and 0 <= self.tape_seed < 1 << 64)

    @classmethod
    def best(cls, epsilon: float, cells: int, dimension: int, tape_seed: int) -> "CellSums":
        """The design of least variance, allowing for the work of scoring each direction."""
        _, groups, directions, favoured = best_codebook(epsilon, cells, dimension)
        return cls(epsilon, cells, dimension, groups, directions, favoured, tape_seed)

    @classmethod
    def finest(cls, epsilon: float, cells: int, dimension: int, tape_seed: int) -> "CellSums":
        """The design of least variance, for users so few that the work does not matter."""
        _, groups, directions, favoured = finest_codebook(epsilon, cells, dimension)
        return cls(epsilon, cells, dimension, groups, directions, favoured, tape_seed)

    def _best_aligned(self, vectors: np.ndarray, keys: np.ndarray) -> np.ndarray:
        tape, inverse_norms = _tape(self.tape_seed, self.dimension)
        offsets = public.bits(keys, 0, OFFSET_BITS).astype(np.intp)
        # A user's directions lie end to end on the tape, so one copy fetches them all.
        words = _windows(tape, self.directions * self.dimension, offsets)
        words = words.reshape(len(keys), self.directions, self.dimension)
        scores = np.einsum("ujd,ud->ju", words, vectors, order="C")
        for direction, score in enumerate(scores):
            score *= inverse_norms[direction * self.dimension :].take(offsets)
        return _largest(scores, self.favoured)

    def _whole_directions(
        self, patterns: np.ndarray, symbols: np.ndarray, keys: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        tape, inverse_norms = _tape(self.tape_seed, self.dimension)
        starts = public.bits(keys, 0, OFFSET_BITS) + (symbols >> 1) * self.dimension
        starts = starts.astype(np.intp)
        signed = (QUANTUM - 2 * QUANTUM * (symbols & 1)).astype(np.float32)
        words = _windows(tape, self.dimension, starts)
        words *= (inverse_norms.take(starts) * signed)[:, None]
        return patterns, np.rint(words, out=words)

    def _decoded(self, totals: np.ndarray) -> np.ndarray:
        return totals / QUANTUM

    @property
    def _space(self) -> int:
        return self.dimension

    @property
    def _distortion(self) -> float:
        return 2 / (1 << OFFSET_BITS)  # because the tape is finite


@lru_cache(maxsize=32)
def _tape(seed: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Every direction is a window into one tape of normal values, drawn once for a question."""
    tape = public.normals(seed, np.arange((1 << OFFSET_BITS) + MAX_DIRECTIONS * dimension))
    energy = np.concatenate([[0], np.cumsum(tape.astype(np.float64) ** 2)])
    norms = np.sqrt(energy[dimension:] - energy[:-dimension]) if dimension > 1 else np.abs(tape)
    return tape, (1 / np.maximum(norms, 1e-20)).astype(np.float32)


def _windows(tape: np.ndarray, width: int, starts: np.ndarray) -> np.ndarray:
    """Viewed as one opaque item each, windows are gathered by a single copy apiece."""
    items = np.ndarray(len(tape) - width + 1, f"V{4 * width}", tape, strides=(4,))
    return items[starts].view(np.float32).reshape(len(starts), width)


def _largest(scores: np.ndarray, count: int) -> np.ndarray:
    """2 * direction + (score < 0) for the `count` largest |scores| in each column."""
    # Non-negative floats sort like their bits, so the symbol rides in the five lowest.
    ranked = np.abs(scores).view(np.int32) & np.int32(~31)
    ranked |= 2 * np.arange(len(scores), dtype=np.int32)[:, None] + (scores < 0)
    best = np.empty((count, scores.shape[1]), np.int32)
    for place, row in enumerate(best):
        ranked.max(axis=0, out=row)
        if place + 1 < count:
            ranked *= ranked != row
    return best & np.int32(31)


@lru_cache(maxsize=8)
def _sign_patterns(cells: int, groups: int) -> np.ndarray:
    """For each (group, Hadamard row): every cell's sign, or 0 outside the group."""
    column, group = np.divmod(np.arange(cells), groups)
    rows = np.arange(1 << int(column[-1]).bit_length())
    signs = 1 - 2 * hadamard.parity(rows[:, None] & column).astype(np.float32)
    return ((np.arange(groups)[:, None] == group)[:, None, :] * signs).reshape(-1, cells)
