"""The central guarantee: what a result reveals when its users were asked in a secret order.

`local` is always the epsilon of one report. docs/users/privacy.md has the conditions, and
`clones.py` the theorem. Every figure here is rounded toward less privacy claimed.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real

import numpy as np

from ldp_kmeans.mechanisms import clones
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_EPSILON, MIN_EPSILON

MIN_DELTA, MAX_DEFAULT_DELTA = 1e-30, 1e-6
_NEGLIGIBLE = 12  # what is not enumerated is charged in full, and is e^-12 of the amount at stake
_ROUND_UP = 1 + 1e-6  # far above the floating-point error of a sum
_LOCAL_STEPS = 100  # a chosen local epsilon has two decimals
_DIGITS = 4  # of a stated central epsilon
_ORDERS = 1 + 2 ** (np.arange(-16, 113) / 8)  # Renyi orders, from 1.25 to 16,385


@dataclass(frozen=True)
class CentralGuarantee:
    """(epsilon, delta)-differential privacy against whoever sees only the results."""

    epsilon: float
    delta: float


def default_delta(users: int) -> float:
    """A power of ten that is at most a hundredth of 1 / users."""
    return min(float(f"1e-{len(str(max(users - 1, 1))) + 2}"), MAX_DEFAULT_DELTA)


def check_target(epsilon: float | None, delta: float | None) -> None:
    if epsilon is not None and not (isinstance(epsilon, Real) and 0 < epsilon < math.inf):
        raise InputError("a central epsilon or budget must be a positive, finite number")
    if delta is not None and not (isinstance(delta, Real) and MIN_DELTA <= delta < 1):
        raise InputError(f"the central delta must be at least {MIN_DELTA:g} and below 1")


def keeps_to(target: CentralGuarantee, users: int, local: float) -> bool:
    """Whether one run over so many users has this central guarantee."""
    if local <= target.epsilon:
        return True
    return _Curve(users, local, target.delta).delta_at(target.epsilon) <= target.delta


@lru_cache(maxsize=256)
def central_epsilon(users: int, local: float, delta: float) -> float:
    """Of one run. It is never more than `local`."""
    curve, low, high = _Curve(users, local, delta), 0.0, local
    while high - low > 10.0 ** -(_DIGITS + 1) * max(high, 1e-6):
        middle = (low + high) / 2
        low, high = (low, middle) if curve.delta_at(middle) <= delta else (middle, high)
    return min(_rounded_up(high), local)


@lru_cache(maxsize=256)
def local_epsilon(central: float, delta: float, users: int) -> float:
    """The largest local epsilon, in hundredths, at which one run keeps to the central one."""
    target = CentralGuarantee(central, delta)
    low, high = round(MIN_EPSILON * _LOCAL_STEPS), round(MAX_EPSILON * _LOCAL_STEPS) + 1
    if not keeps_to(target, users, low / _LOCAL_STEPS):
        raise InputError(f"{users:,} users are too few for a central epsilon of {central:g}")
    while high - low > 1:
        middle = (low + high) // 2
        enough = keeps_to(target, users, middle / _LOCAL_STEPS)
        low, high = (middle, high) if enough else (low, middle)
    return low / _LOCAL_STEPS


@dataclass(frozen=True)
class RenyiFilter:
    """Adds up runs whose settings may each be chosen after seeing the earlier results.

    If runs stop before their costs would pass `allowance(budget)`, all of them together keep to
    the budget (Feldman and Zrnic, *Individual Privacy Accounting via a Renyi Filter*, 2021). The
    order must be fixed before the first of them, and stay.
    """

    order: float

    @classmethod
    def suiting(cls, budget: CentralGuarantee) -> "RenyiFilter":
        """The order at which the budget buys the most runs, as a cost grows in step with it."""
        filters = [cls(float(order)) for order in _ORDERS]
        return max(filters, key=lambda one: one.allowance(budget) / one.order)

    def cost(self, users: int, local: float) -> float:
        """One run's Renyi divergence. With one user it is that of any epsilon-private step."""
        return _divergence(users, local, self.order)

    def allowance(self, budget: CentralGuarantee) -> float:
        return budget.epsilon / _ROUND_UP - self._conversion(budget.delta)

    def epsilon(self, costs: float, delta: float) -> float:
        """The least budget that would have allowed runs of this total cost."""
        return _rounded_up(max(costs + self._conversion(delta), 0) * _ROUND_UP) if costs else 0.0

    def runs_left(self, budget: CentralGuarantee, costs: float, users: int, local: float) -> int:
        return max(math.floor((self.allowance(budget) - costs) / self.cost(users, local)), 0)

    def _conversion(self, delta: float) -> float:
        """From a divergence to an epsilon, after Canonne, Kamath and Steinke (2020)."""
        order = self.order
        return math.log1p(-1 / order) - math.log(delta * order) / (order - 1)


class _Curve:
    """Delta against epsilon, for deltas near `delta`."""

    def __init__(self, users: int, local: float, delta: float) -> None:
        log_chances, self._tilts = clones.outcomes(users, local, _NEGLIGIBLE - math.log(delta))
        self._chances = np.exp(log_chances)

    def delta_at(self, epsilon: float) -> float:
        excess = np.maximum(self._tilts - math.tanh(epsilon / 2) / (1 + 1e-15), 0)
        return float(self._chances @ excess) * (1 + math.exp(epsilon)) * _ROUND_UP


@lru_cache(maxsize=1024)
def _divergence(users: int, local: float, order: float) -> float:
    # The rarest outcomes weigh up to e^((order - 1) local), so they are followed that much deeper.
    depth = (order - 1) * local + math.log(users) + _NEGLIGIBLE - 2 * math.log(min(local, 1))
    log_chances, tilts = clones.outcomes(users, local, depth)
    losses = 2 * np.arctanh(tilts)
    # An outcome and its mirror image add 2 (cosh((order - 1/2) loss) / cosh(loss / 2) - 1) to the
    # moment's excess over 1. As a product, that keeps its digits when the loss is tiny.
    with np.errstate(divide="ignore"):
        logs = np.log(np.expm1(-order * losses) * np.expm1((1 - order) * losses))
    logs += log_chances + (order - 1) * losses + np.log1p(tilts)
    excess = logs.max() + math.log(np.exp(logs - logs.max()).sum())
    return min(float(np.logaddexp(0, excess)) / (order - 1) * _ROUND_UP, local)


def _rounded_up(value: float) -> float:
    if not value:
        return 0.0
    places = _DIGITS - 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10**places) / 10**places, places)
