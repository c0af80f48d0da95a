"""The single randomizer. Every pure-epsilon guarantee of this project rests on this file.

A report is one of N symbols. Each symbol has the whole-number weight `base`, and each of the
t favoured ones has `bonus` more, with bonus <= base * (e^epsilon - 1). The total weight is the
same whichever symbols are favoured, so between any two points no symbol's probability changes
by more than e^epsilon. A uniform report has a probability between the two, so it is covered too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_EPSILON

MAX_SYMBOLS = 1 << 22
_COIN_RANGE = (1 << 32) - 1
_FEW_FAVOURED = 8  # up to here, comparing every pair is faster than sorting
_ROUND_DOWN = 1 - 1e-12  # covers the floating-point error of expm1, toward more noise


def ideal_rate(symbols: float, favoured: int, epsilon: float) -> float:
    """`Randomizer.rate` before rounding, for comparing designs."""
    extra = favoured * math.expm1(epsilon)
    return extra / (symbols + extra)


class OnDemand(NamedTuple):
    """Favoured symbols, to be worked out only for the users whose coin picks one of them."""

    usable: np.ndarray  # which users have a point
    favour: Callable[[np.ndarray], np.ndarray]  # from some of their rows, to shape (rows, t)


@dataclass(frozen=True)
class Randomizer:
    symbols: int
    favoured: int
    epsilon: float

    def __post_init__(self) -> None:
        if not 0 < self.epsilon <= MAX_EPSILON:
            raise InputError(f"epsilon must be above 0 and at most {MAX_EPSILON:g}")
        if not 1 <= self.favoured < self.symbols <= MAX_SYMBOLS:
            raise InputError(f"a question needs between 2 and {MAX_SYMBOLS} symbols")
        if self.base < 1 or self.bonus < 1:
            raise InputError("epsilon is too small or too large for this many symbols")

    @cached_property
    def base(self) -> int:
        return int(_COIN_RANGE / (self.symbols + self.favoured * math.expm1(self.epsilon)))

    @cached_property
    def bonus(self) -> int:
        return int(self.base * math.expm1(self.epsilon) * _ROUND_DOWN)

    @property
    def total(self) -> int:
        return self.symbols * self.base + self.favoured * self.bonus

    @property
    def rate(self) -> float:
        """The chance that a report is taken from the favoured symbols and not from all."""
        return self.favoured * self.bonus / self.total

    def respond(
        self, favoured: np.ndarray | OnDemand, keys: np.ndarray, coins: Coins
    ) -> np.ndarray:
        """One symbol for each row of `favoured`, which has shape (users, t).

        A row that is not t distinct symbols (-1 marks a user with no point) gets a uniform
        report. So no encoder, however wrong or hostile its parameters, can break the bound.
        """
        coin = _uniform_below(self.total, keys, coins)
        if not isinstance(favoured, OnDemand):
            return self._said(coin, favoured, keys, coins)
        usable, favour = favoured
        said = (coin // np.uint32(self.base)).view(np.int32)
        rows = np.flatnonzero((coin >= self._plain) & usable)
        if len(rows):
            said[rows] = self._said(coin.take(rows), favour(rows), keys.take(rows), coins)
        if not usable.all():
            said[~usable] = self.respond_blank(keys[~usable], coins)
        return said

    def respond_blank(self, keys: np.ndarray, coins: Coins) -> np.ndarray:
        width = _COIN_RANGE // self.symbols
        return (_uniform_below(width * self.symbols, keys, coins) // width).astype(np.int32)

    @property
    def _plain(self) -> np.uint32:
        """A coin below this names its symbol outright."""
        return np.uint32(self.symbols * self.base)

    def _said(
        self, coin: np.ndarray, favoured: np.ndarray, keys: np.ndarray, coins: Coins
    ) -> np.ndarray:
        if favoured.shape != (len(keys), self.favoured):
            raise ValueError("the encoder must name the same number of symbols for every user")
        plain = self._plain
        if self.favoured == 1:
            chosen = favoured[:, 0]
        else:
            column = (np.maximum(coin, plain) - plain) // np.uint32(self.bonus)
            chosen = favoured[np.arange(len(keys)), column]
        # Arithmetic in place of np.where, which is slow on a choice that cannot be predicted.
        said = (coin // np.uint32(self.base)).view(np.int32)
        said += (coin >= plain) * (chosen.astype(np.int32, copy=False) - said)

        blank = self._malformed(favoured)
        if blank.any():
            said[blank] = self.respond_blank(keys[blank], coins)
        return said

    def _malformed(self, favoured: np.ndarray) -> np.ndarray:
        if self.favoured > _FEW_FAVOURED:
            ordered = np.sort(favoured, axis=1)
            repeated = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
            return repeated | (ordered[:, 0] < 0) | (ordered[:, -1] >= self.symbols)
        malformed = np.zeros(len(favoured), bool)
        for index, column in enumerate(favoured.T):
            malformed |= (column < 0) | (column >= self.symbols)
            for earlier in favoured.T[:index]:
                malformed |= column == earlier
        return malformed


def _uniform_below(limit: int, keys: np.ndarray, coins: Coins, attempt: int = 0) -> np.ndarray:
    """Exactly uniform, because a coin past the limit is thrown again and not folded back."""
    coin = coins.draw(keys, attempt=attempt)[:, 0]
    over = coin >= limit
    if over.any():
        coin = coin.copy()
        coin[over] = _uniform_below(limit, keys[over], coins, attempt + 1)
    return coin
