"""The public settings of a run."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np

from ldp_kmeans.mechanisms import accountant
from ldp_kmeans.mechanisms.coins import derive_seed
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import (
    MAX_CENTER_VALUES,
    MAX_DIMENSION,
    MAX_EPSILON,
    MAX_K,
    MIN_EPSILON,
)
from ldp_kmeans.protocols.public_sample import PublicSample

PROTOCOLS = ("adaptive", "weighted-centers", "one-round")
OBJECTIVES = ("means", "median")
ACCOUNTINGS = ("cohorts", "composed")
MAX_REFINE = 20
MAX_USERS = 10**12
MAX_ROUNDS = 100
EDITION = 2  # raised when a release plans rounds differently, so that open runs keep their plan


@dataclass(frozen=True, eq=False)
class Start:
    """Earlier centres to start from. They are published, so they must be private or public."""

    centers: np.ndarray  # (clusters, dimension), in raw units
    shares: np.ndarray | None = None  # of all users, where known
    radii: np.ndarray | None = None  # each cluster's root-mean-square radius, where known
    private: bool = True  # False when they come from a seeded run


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """What to find, among whom, and under which guarantee."""

    domain: Domain
    k: int
    epsilon: float = math.inf  # of each report; `central_epsilon` lowers it, or stands in for it
    users: int  # expected; it sizes the rounds, while estimates use the reports that really came
    objective: str = "means"
    protocol: str = "adaptive"
    accounting: str = "cohorts"
    delta: float = 0.0
    central_epsilon: float | None = None  # the most that the result may reveal
    central_delta: float | None = None  # by default well below 1 / users
    refine: int = 0
    start: Start | None = None
    rounds: int | None = None  # the most that the adaptive protocol may take
    public: PublicSample | None = None
    wide_questions: bool = True  # False keeps to the questions that devices of version 0.1 know
    layout: tuple[tuple[str, str], ...] = ()  # how each part of a table's layout was settled
    edition: int = EDITION
    seed: int | None = None  # makes private coins repeatable, and the result not private
    public_seed: int = field(default=-1)  # of all the server's choices; drawn here unless given
    calibrated: bool = False  # `epsilon` is chosen, and a copy for part of the users keeps it

    def __post_init__(self) -> None:
        check_request(self.k, None, self.domain.dimension)
        check_users(self.users, self.k)
        self._calibrate()
        _check_epsilon(self.epsilon)
        for name, choices in (
            ("objective", OBJECTIVES),
            ("protocol", PROTOCOLS),
            ("accounting", ACCOUNTINGS),
        ):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}")
        self._check_protocol_options()
        # Stored and published alike whether the caller wrote 4, 4.0 or a NumPy number.
        for name, kind in (("k", int), ("users", int), ("epsilon", float), ("delta", float)):
            object.__setattr__(self, name, kind(getattr(self, name)))
        if self.public_seed < 0:
            object.__setattr__(self, "public_seed", derive_seed(self.seed, "public"))

    @property
    def dimension(self) -> int:
        return self.domain.dimension

    @property
    def private(self) -> bool:
        return self.seed is None and (self.start is None or self.start.private)

    def _calibrate(self) -> None:
        accountant.check_target(self.central_epsilon, self.central_delta)
        if self.central_epsilon is None or self.calibrated:
            return
        if self.accounting == "composed":
            raise InputError("composed accounting has no central guarantee to choose epsilon by")
        delta = self.central_delta or accountant.default_delta(self.users)
        epsilon = chosen_epsilon(self.epsilon, self.central_epsilon, delta, self.users)
        for name, value in (("epsilon", epsilon), ("central_delta", delta), ("calibrated", True)):
            object.__setattr__(self, name, value)

    def _check_protocol_options(self) -> None:
        _check_whole("refine", self.refine, 0, MAX_REFINE)
        composed = self.accounting == "composed"
        if self.protocol != "weighted-centers" and (composed or self.refine):
            option = "composed accounting" if composed else "refine"
            raise InputError(f"{option} needs the weighted-centers protocol")
        if composed and not 0 < self.delta < 1:
            raise InputError("composed accounting needs a delta between 0 and 1, such as 1e-9")
        if self.delta and not composed:
            raise InputError("delta applies to composed accounting only; cohorts are pure epsilon")
        if self.public is not None:
            if not isinstance(self.public, PublicSample):  # plain rows, as users give them
                sample = PublicSample.of(np.asarray(self.public, float), self.domain)
                object.__setattr__(self, "public", sample)
            if self.protocol != "adaptive":
                raise InputError("only the adaptive protocol can use a public sample")
        if self.rounds is not None:
            _check_whole("rounds", self.rounds, 1, MAX_ROUNDS)
            if self.protocol != "adaptive":
                raise InputError("only the adaptive protocol's rounds can be capped")
        if self.start is not None:
            if self.protocol != "adaptive":
                raise InputError("only the adaptive protocol can start from earlier centres")
            centers = self.start.centers
            if centers.ndim != 2 or centers.shape[1] != self.dimension:
                raise InputError(f"the starting centres must have {self.dimension} columns")
            if not 1 <= len(centers) <= MAX_K or not np.isfinite(centers).all():
                raise InputError(f"there must be 1 to {MAX_K} starting centres, all finite")


def chosen_epsilon(cap: float | None, central: float, delta: float, users: int) -> float:
    """The largest local epsilon, up to `cap`, at which a run keeps to the central guarantee."""
    largest = accountant.local_epsilon(float(central), float(delta), int(users))
    if cap is None or cap == math.inf:
        return largest
    _check_epsilon(cap)
    return min(cap, largest)


def check_request(k: int, epsilon: float | None, dimension: int) -> None:
    """The checks that need no data, so that a command can make them before reading any."""
    _check_whole("k", k, 1, MAX_K)
    _check_whole("the number of columns", dimension, 1, MAX_DIMENSION)
    if epsilon is not None:
        _check_epsilon(epsilon)
    if k * dimension > MAX_CENTER_VALUES:
        raise InputError(f"k times the number of columns must be at most {MAX_CENTER_VALUES:,}")


def check_users(users: int, k: int) -> None:
    _check_whole("the number of users", users, 1, MAX_USERS)
    if k > users:
        raise InputError(f"k is {k}, which is more than the {users} users")


def _check_epsilon(epsilon: float) -> None:
    if (
        not isinstance(epsilon, Real)
        or math.isnan(epsilon)
        or not MIN_EPSILON <= epsilon <= MAX_EPSILON
    ):
        raise InputError(f"epsilon must be between {MIN_EPSILON:g} and {MAX_EPSILON:g}")


def _check_whole(name: str, value: int, low: int, high: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number between {low} and {high:,}")
