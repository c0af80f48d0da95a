"""The two distributions that bound what a run over users in a secret order can reveal.

Feldman, McMillan and Talwar (*Hiding Among the Clones*, 2021, Theorem 3.2) show that each other
user's report acts, with chance e^-epsilon, as a clone of the protected user's: one that leans to
either of that user's two possible points by a fair coin. An observer then learns no more than the
number of clones, and how many of them and the user lean to the first point.

Say that m reports lean one way or the other, and x of them lean to the first point. Under the two
points, x has the chances b(x) (1 + tilt) and b(x) (1 - tilt), where b is the law of m fair coins
and tilt = tanh(epsilon / 2) (2x - m) / m.
"""

import math
from typing import NamedTuple

import numpy as np

MOST_USERS = 10**10  # more only help, so they may be left out of the count
_MOST_GROUPS = 256  # of neighbouring numbers of clones
_MOST_OUTCOMES = 1 << 20
_FINEST_GROUP = 2.0**-11  # of the mean number of clones; it costs epsilon a part in 8,000
_UPPER_SIGMAS = 4  # past this, more clones are too rare to be worth their own groups


class Outcomes(NamedTuple):
    """Outcomes with a tilt of 0 or more. Each stands for its mirror image as well."""

    log_chances: np.ndarray  # half-way between its chances under the two points
    tilts: np.ndarray


def outcomes(users: int, epsilon: float, depth: float) -> Outcomes:
    """Reveals at least as much as the exact pair, since every shortcut errs that way.

    Another clone can only hide more, so neighbouring numbers of clones count as the lowest of
    them. Outcomes whose chances add up to at most 3 e^-depth count as having no clones at all.
    """
    others, chance = min(users, MOST_USERS) - 1, math.exp(-epsilon)
    fewest, log_chances = _binomial(others, chance, depth)
    mean = others * chance
    useful = min(len(log_chances), int(mean - fewest + _UPPER_SIGMAS * math.sqrt(mean)) + 2)
    groups = min(_MOST_GROUPS, max(_MOST_OUTCOMES // _reach(mean + 1, depth), 1))
    starts = np.arange(0, useful, max(-(-useful // groups), int(mean * _FINEST_GROUP)))
    parts = [
        _given(fewest + start + 1, log_chance, depth)
        for start, log_chance in zip(starts.tolist(), np.logaddexp.reduceat(log_chances, starts))
    ]
    parts.append(_given(1, math.log(3) - depth, depth))
    log_chances, leans = map(np.concatenate, zip(*parts))
    return Outcomes(log_chances, math.tanh(epsilon / 2) * leans)


def _given(leaning: int, log_chance: float, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """The upper half of the law of so many fair coins, and (2x - m) / m for each x in it."""
    middle = (leaning + 1) // 2
    heads = np.arange(middle, min(middle + _reach(leaning, depth), leaning) + 1)
    logs = _running(np.log((leaning - heads[:-1]) / (heads[:-1] + 1)))
    if 2 * middle == leaning:
        logs[0] -= math.log(2)  # it is its own mirror image
    return logs - math.log(2 * np.exp(logs).sum()) + log_chance, (2 * heads - leaning) / leaning


def _reach(coins: float, depth: float) -> int:
    """By Hoeffding's inequality, each tail beyond this has a chance below e^-depth."""
    return math.ceil(math.sqrt(coins * depth / 2))


def _binomial(trials: int, chance: float, depth: float) -> tuple[int, np.ndarray]:
    """The first count, and the log chances from there. Scaled to add up to 1, none is too low."""
    mean = trials * chance
    below = math.sqrt(2 * mean * depth)  # Chernoff: the chance of fewer is below e^-depth
    fewest = max(int(mean - below), 0)
    counts = np.arange(fewest, min(int(mean + below + depth), trials))
    logs = _running(np.log((trials - counts) / (counts + 1) * (chance / (1 - chance))))
    logs -= logs.max()
    return fewest, logs - math.log(np.exp(logs).sum())


def _running(steps: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(steps)])
