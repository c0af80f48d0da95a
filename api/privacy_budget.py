"""A budget that estimators share, so that a search over settings cannot spend without limit."""

import math
import os
import secrets
import threading
import weakref
from typing import Any, Self

import numpy as np

from ldp_kmeans.mechanisms import budget
from ldp_kmeans.mechanisms.errors import InputError

_LIVE: "weakref.WeakValueDictionary[str, PrivacyBudget]" = weakref.WeakValueDictionary()


class PrivacyBudget:
    """The local epsilon, and delta, that all the fits which are given this object may spend.

    An estimator's clones and copies share it. It lives in one process, so a copy that reaches
    another one (through `n_jobs`, or a saved pickle) shows the balance and refuses every fit.
    """

    def __init__(self, epsilon: float, *, delta: float = 0.0) -> None:
        if not (isinstance(epsilon, int | float | np.number) and 0 < epsilon < math.inf):
            raise InputError("a budget's epsilon must be a positive, finite number")
        if not (isinstance(delta, int | float | np.number) and 0 <= delta < 1):
            raise InputError("a budget's delta must be at least 0 and below 1")
        self.epsilon, self.delta = float(epsilon), float(delta)
        self._charges: list[tuple[float, float]] = []
        self._lock = threading.Lock()
        self._process: int | None = os.getpid()
        self._token = secrets.token_hex(16)
        _LIVE[self._token] = self

    @property
    def spent(self) -> float:
        """The sum of the epsilons of all fits so far."""
        return float(budget.spent(epsilon for epsilon, _ in self._charges))

    def _spend(self, epsilon: float, delta: float) -> None:
        if self._process != os.getpid():
            raise InputError(
                "this PrivacyBudget is a copy from another process, and cannot count a fit here; "
                "use n_jobs=1, or give the estimator a budget of this process"
            )
        with self._lock:
            epsilons, deltas = zip(*self._charges, (epsilon, delta))
            if not (budget.fits(epsilons, self.epsilon) and budget.fits(deltas, self.delta)):
                raise InputError(
                    f"a fit at epsilon {epsilon:g}{f' and delta {delta:g}' * bool(delta)} would "
                    f"exceed {self!r}, of which epsilon {self.spent:g} is spent; no one was asked"
                )
            self._charges.append((epsilon, delta))

    def __repr__(self) -> str:
        return f"PrivacyBudget({self.epsilon:g}{f', delta={self.delta:g}' * bool(self.delta)})"

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._token, self.epsilon, self.delta, tuple(self._charges))


def _restored(
    token: str, epsilon: float, delta: float, charges: tuple[tuple[float, float], ...]
) -> PrivacyBudget:
    """Pickles name this function."""
    if (original := _LIVE.get(token)) is not None:
        return original
    copy = PrivacyBudget(epsilon, delta=delta)
    copy._charges, copy._process = list(charges), None
    return copy
