"""The histogram oracle: what share of users hold each item.

Few bins use direct response. Many use local hashing (Wang, Blocki, Li and Jha, 2017) with a hash
that is linear over bits, so that one Hadamard transform decodes every bin and the server never
pays users x bins.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ldp_kmeans.mechanisms import hadamard, public
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.oracle import SymbolOracle, Tally
from ldp_kmeans.mechanisms.randomizer import Randomizer, ideal_rate

MASK_BITS = 21  # three hash masks fit in one public word
MAX_BINS = 1 << MASK_BITS
MAX_HASH_BITS = 8  # the server pays 2^bits for each report
BINS_PER_SPARE = 16
BACKGROUND_SIGMAS = 3.5  # rare enough by chance to leave the estimate unbiased in effect


@dataclass(frozen=True, eq=False)
class Shares:
    """Estimates as parts of the users who reported; they add up to the part that has a point."""

    shares: np.ndarray  # unbiased, so some are negative
    variance: float  # of an empty bin
    own_variance: float  # that a bin gains for each unit of its own share
    reports: int

    @property
    def noise(self) -> float:
        return math.sqrt(self.variance)

    def variances(self) -> np.ndarray:
        """The randomizer's variance in each bin. Sampling of the cohort is not included."""
        return self.variance + self.own_variance * np.clip(self.shares, 0, 1)

    def heavy_hitters(self, sigmas: float, limit: int | None = None) -> np.ndarray:
        """The items that stand `sigmas` standard deviations out of the noise, heaviest first."""
        heavy = np.flatnonzero(self.shares > sigmas * self.noise)
        return heavy[np.argsort(-self.shares[heavy], kind="stable")][:limit]


def _direct_symbols(bins: int) -> int:
    """Spare symbols, which nobody favours, reveal the even background of users with no point."""
    return bins + 1 + bins // BINS_PER_SPARE


def _empty_bin_variance(symbols: int, rate: float, hashed: bool) -> float:
    if hashed:
        return 1 / ((symbols - 1) * rate**2)
    chance = (1 - rate) / symbols
    return chance * (1 - chance) / rate**2


def _best_design(epsilon: float, bins: int, direct: bool = True) -> tuple[float, int]:
    designs = [(1 << bits, bits) for bits in range(1, MAX_HASH_BITS + 1)]
    if direct:
        designs.append((_direct_symbols(bins), 0))
    return min(
        (_empty_bin_variance(symbols, ideal_rate(symbols, 1, epsilon), bits > 0), bits)
        for symbols, bits in designs
    )


def count_variance(epsilon: float, bins: int) -> float:
    """The variance that one user adds to the count of an empty bin."""
    return _best_design(epsilon, bins)[0]


@dataclass(frozen=True)
class Histogram(SymbolOracle):
    kind: ClassVar[str] = "histogram"

    epsilon: float
    bins: int
    hash_bits: int  # 0 is direct response

    def __post_init__(self) -> None:
        if not (1 <= self.bins <= MAX_BINS and 0 <= self.hash_bits <= MAX_HASH_BITS):
            raise InputError(f"a histogram has 1 to {MAX_BINS} bins and at most 8 hash bits")

    @classmethod
    def best(cls, epsilon: float, bins: int) -> "Histogram":
        """The design of least variance."""
        return cls(epsilon, bins, _best_design(epsilon, bins)[1])

    @classmethod
    def hashed(cls, epsilon: float, bins: int) -> "Histogram":
        """The best of the designs in which a report sent at random adds to no bin."""
        return cls(epsilon, bins, _best_design(epsilon, bins, direct=False)[1])

    @cached_property
    def randomizer(self) -> Randomizer:
        symbols = 1 << self.hash_bits if self.hash_bits else _direct_symbols(self.bins)
        return Randomizer(symbols, 1, self.epsilon)

    def favour(self, encoded: np.ndarray, keys: np.ndarray) -> np.ndarray:
        items = encoded.astype(np.int32, copy=False)
        if not self.hash_bits:
            return items[:, None]
        hashed = np.zeros(len(items), np.uint8)
        for position, mask in enumerate(self._masks(keys)):
            hashed |= hadamard.parity(mask & items) << np.uint8(position)
        return hashed.astype(np.int32)[:, None]

    def tally(self, reports: np.ndarray, keys: np.ndarray) -> Tally:
        size = self._size
        if not self.hash_bits:
            return Tally(len(reports), np.bincount(reports, minlength=size))
        # Each non-empty subset of a report's bits is a vote on one Hadamard coefficient.
        votes = np.zeros((1 << self.hash_bits, len(reports)), np.int32)
        for position, mask in enumerate(self._masks(keys)):
            vote = mask << 1 | (reports >> position & 1).astype(np.int32)
            np.bitwise_xor(votes[: 1 << position], vote, out=votes[1 << position : 2 << position])
        # Row by row the temporaries stay in the cache, unless the table itself is the larger.
        batches = votes[1:] if size < len(reports) else [votes[1:].ravel()]
        counts = np.sum([np.bincount(batch, minlength=2 * size) for batch in batches], axis=0)
        return Tally(len(reports), counts[0::2] - counts[1::2])

    def empty(self) -> Tally:
        return Tally(0, np.zeros(self._size, np.int64))

    def estimate(self, tally: Tally) -> Shares:
        symbols, rate = self.randomizer.symbols, self.randomizer.rate
        users = max(tally.reports, 1)
        variance = _empty_bin_variance(symbols, rate, self.hash_bits > 0) / users
        if self.hash_bits:
            shares = hadamard.transform(tally.totals)[: self.bins] / ((symbols - 1) * rate * users)
            miss, gap = 1 / symbols, rate * (1 - 1 / symbols)
        else:
            miss, gap = (1 - rate) / symbols, rate
            shares, spare = np.split(
                (tally.totals - tally.reports * miss) / (rate * users), [self.bins]
            )
            if spare.mean() > BACKGROUND_SIGMAS * math.sqrt(variance / len(spare)):
                shares = shares - spare.mean()
                variance *= 1 + 1 / len(spare)
        own_variance = (1 - 2 * miss - gap) / (gap * users)
        if not tally.reports:
            variance = max(variance, 1.0)  # nothing is known of a share
        return Shares(shares, variance, own_variance, tally.reports)

    @property
    def _size(self) -> int:
        return 1 << (self.bins - 1).bit_length() if self.hash_bits else self.randomizer.symbols

    def _masks(self, keys: np.ndarray) -> list[np.ndarray]:
        width = (self.bins - 1).bit_length()
        words = [public.word(keys, index) for index in range((self.hash_bits + 2) // 3)]
        return [
            public.bits(words[position // 3], position % 3 * MASK_BITS, width)
            for position in range(self.hash_bits)
        ]
