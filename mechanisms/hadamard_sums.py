"""Per-cell vector sums that choose among hundreds or thousands of directions.

The best of m random directions has a squared cosine of about 2 ln(m) / d with a vector, so a large
epsilon is only used in full when m is large. Here a user's directions are the rows of a Hadamard
matrix under signs of the user's own, and one fast transform scores them all.

Such directions would serve a vector with few large coordinates badly. So everyone first turns the
vector by one shared rotation, which spreads it evenly, and the server turns the sums back.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from ldp_kmeans.mechanisms import hadamard, public
from ldp_kmeans.mechanisms.cell_sums import SumOracle
from ldp_kmeans.mechanisms.codebook import Codebook, alignment, codebooks
from ldp_kmeans.mechanisms.randomizer import ideal_rate

MAX_DIRECTIONS = 4096
WIDTHS = (64, 128, 256, 512, 1024, 2048, 4096)
_LEAST_WIDTH = 128  # that the server chooses; `_distortion` grows as the width falls
_TURNS = 2  # one leaves a flat vector's image lumpy
_PRICE_OF_A_DOUBLING = 0.04  # of the variance, since it doubles a device's work
_FAVOURED_STEP = 1.25  # the variance is flat about its least, so few counts need trying
_VAST = 1 << 20  # in this dimension a direction's coordinates are as good as normal
_CHUNK_SCORES = 1 << 20  # with fewer, threads lose more in taking turns than the cache saves
_BYTE_MAX = 255
_BYTE_SIGNS = (1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)).astype(np.float32)


@dataclass(frozen=True)
class HadamardSums(SumOracle):
    """`directions / width` frames, each a Hadamard matrix under fresh signs for each user."""

    kind: ClassVar[str] = "hadamard-sums"

    width: int  # vectors are padded with zeros to this length
    rotation_seed: int

    def __post_init__(self) -> None:
        self._check_sizes(
            self.width in WIDTHS
            and self.dimension <= self.width <= self.directions <= MAX_DIRECTIONS
            and self.directions % self.width == 0
            and 0 <= self.rotation_seed < 1 << 64
        )

    @classmethod
    def best(cls, epsilon: float, cells: int, dimension: int, seed: int) -> "HadamardSums":
        """The design of least variance."""
        _, groups, directions, favoured = _best_codebook(epsilon, cells, _width(dimension))
        return cls(epsilon, cells, dimension, groups, directions, favoured, _width(dimension), seed)

    def _best_aligned(self, vectors: np.ndarray, keys: np.ndarray) -> np.ndarray:
        best = np.empty((len(keys), self.favoured), np.int32)
        step = _CHUNK_SCORES // self.directions
        for start in range(0, len(keys), step):
            part = slice(start, start + step)
            best[part] = _largest(self._scores(vectors[part], keys[part]), self.favoured)
        return best.T

    def _scores(self, vectors: np.ndarray, keys: np.ndarray) -> np.ndarray:
        if self.dimension < self.width:
            vectors = np.pad(vectors, [(0, 0), (0, self.width - self.dimension)])
        turned = hadamard.transform_under(vectors, self._rotation)
        frames = _signs(_user_words(keys, np.arange(self.directions // 64)))
        frames = frames.reshape(len(keys), -1, self.width)
        frames *= turned[:, None]
        return hadamard.transform_rows(frames).reshape(len(keys), self.directions)

    def _whole_directions(
        self, patterns: np.ndarray, symbols: np.ndarray, keys: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        frame, row = np.divmod(symbols >> 1, self.width)
        words = _user_words(keys, frame[:, None] * (self.width // 64) + np.arange(self.width // 64))
        words ^= hadamard.packed_rows(self.width)[row]
        words ^= -(symbols & 1).astype(np.uint64)[:, None]
        return _sums_of_signs(patterns, words)

    def _decoded(self, totals: np.ndarray) -> np.ndarray:
        turned = totals.astype(np.float64)
        for signs in self._rotation[::-1]:
            turned = hadamard.transform_rows(turned) * signs
        return turned[:, : self.dimension] / math.sqrt(self.width) ** (_TURNS + 1)

    @property
    def _space(self) -> int:
        return self.width

    @property
    def _distortion(self) -> float:
        # Signs answer a vector's larger coordinates a little less than normal values would.
        return self._alignment**4 / (2 * self.width)

    @property
    def _alignment(self) -> float:
        if self.directions > self.width:
            return super()._alignment  # as if all were independent, which is right to 1%
        # One frame's scores are normal values over their joint length, whose mean is known.
        length = math.sqrt(2) * math.exp(
            math.lgamma((self.width + 1) / 2) - math.lgamma(self.width / 2)
        )
        return alignment(_VAST, self.directions, self.favoured) * math.sqrt(_VAST) / length

    @cached_property
    def _rotation(self) -> np.ndarray:
        words = public.sequence(self.rotation_seed, np.arange(_TURNS * self.width // 64))
        return _signs(words.reshape(_TURNS, -1))


def sum_variance(epsilon: float, cells: int, dimension: int) -> float:
    """The variance that one user adds to one coordinate of one cell's sum."""
    width = _width(dimension)
    variance, groups, directions, favoured = _best_codebook(epsilon, cells, width)
    rate = ideal_rate(2 * directions * groups, favoured, epsilon)
    return variance + (1 / dimension - 1 / width) / (groups * rate)


def _width(dimension: int) -> int:
    return max(1 << (dimension - 1).bit_length(), _LEAST_WIDTH)


@lru_cache(maxsize=4096)
def _best_codebook(epsilon: float, cells: int, width: int) -> Codebook:
    options = (
        book
        for directions in WIDTHS[WIDTHS.index(width) :]
        for power in range(1 + math.ceil(math.log(directions, _FAVOURED_STEP)))
        for book in codebooks(
            epsilon, cells, width, directions, min(round(_FAVOURED_STEP**power), directions)
        )
    )
    return min(
        options,
        key=lambda book: book.variance * (1 + _PRICE_OF_A_DOUBLING) ** math.log2(book.directions),
    )


def _user_words(keys: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The words that hold a user's signs. They follow word 0, which `SumOracle` spends."""
    return public.sequence(keys[:, None], positions + 1)


def _signs(words: np.ndarray) -> np.ndarray:
    """-1 for each set bit of a row of words, low bits first, and 1 for each other."""
    return _BYTE_SIGNS.take(words.astype("<u8").view(np.uint8), axis=0).reshape(
        len(words), 64 * words.shape[1]
    )


def _sums_of_signs(patterns: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Patterns, and for each the sum of `_signs` over some of its rows. Every row counts once."""
    order = np.argsort(patterns)
    patterns = patterns.take(order)
    begins = np.diff(patterns, prepend=-1) != 0
    begins[::_BYTE_MAX] = True
    starts = np.flatnonzero(begins)
    bits = np.unpackbits(words.take(order, axis=0).astype("<u8").view(np.uint8), 1, None, "little")
    # Eight counts share a word, as none can pass a byte.
    negatives = np.add.reduceat(bits.view(np.uint64), starts).view(np.uint8)
    rows = np.diff(starts, append=len(order)).astype(np.float32)
    return patterns.take(starts), rows[:, None] - np.float32(2) * negatives


def _largest(scores: np.ndarray, count: int) -> np.ndarray:
    """2 * direction + (score < 0) for each row's `count` largest |scores|, in rising order."""
    sizes, (users, directions) = np.abs(scores), scores.shape
    firsts = np.arange(0, scores.size, directions, dtype=np.int32)[:, None]
    if count == 1:
        chosen = firsts + sizes.argmax(axis=1)[:, None]
    else:
        sizes = sizes.view(np.int32)  # they sort like their bits, and then so does a NaN
        least = np.partition(sizes, directions - count, axis=1)[:, directions - count, None]
        kept = sizes >= least
        chosen = np.flatnonzero(kept)
        if len(chosen) > users * count:  # on a tie the earlier direction wins
            tied = np.flatnonzero(kept.sum(axis=1) > count)
            order = np.argsort(-sizes[tied], axis=1, kind="stable")
            kept[tied[:, None], order[:, count:]] = False
            chosen = np.flatnonzero(kept)
        chosen = chosen.reshape(users, count)
    return 2 * (chosen.astype(np.int32) - firsts) + (scores.ravel().take(chosen) < 0)
