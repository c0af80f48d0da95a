"""What to expect of the adaptive protocol, from public numbers alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_EPSILON, MIN_EPSILON
from ldp_kmeans.protocols.adaptive.cells import MIN_RADIUS
from ldp_kmeans.protocols.adaptive.schedule import SEARCH, SETTLE, Allotment, Schedule
from ldp_kmeans.protocols.settings import MAX_USERS, check_request

DEFAULT_CLUSTER_RADIUS = 0.1

# benchmarks/planner.py fits these; docs/contributors/adaptive.md says how close they come.
COUNT_SIGMAS = 8.0  # cuts divide a cluster among boxes, and it must beat thousands of empty ones
SUM_SIGMAS = 2.0  # a centre has moved most of the way once its sum is this far above the noise
SURVEY_AXES = 12  # a typical number of cuts
WASTE = 1.2  # variance over that of a filter which knows every share and radius


@dataclass(frozen=True)
class RoundSize:
    name: str
    users: int


@dataclass(frozen=True)
class Plan:
    """For k equal, separate clusters. Lengths are fractions of the domain's radius."""

    rounds: tuple[RoundSize, ...]
    smallest_cluster: int  # in users
    center_error: float  # root of the expected squared distance from a true centre
    hopeless: bool  # k equal clusters would not be told from noise


def plan(
    users: int,
    dimension: int,
    k: int,
    epsilon: float,
    cluster_radius: float = DEFAULT_CLUSTER_RADIUS,
) -> Plan:
    """The rounds that `users` would be asked, and what they can be expected to find."""
    check_request(k, epsilon, dimension)
    if not (users >= 1 and 0 <= cluster_radius <= 1):
        raise InputError("a plan needs at least one user, and a cluster radius between 0 and 1")
    schedule = Schedule(users, dimension, k, epsilon)
    allotments = schedule.allotments()
    edges = [0, *(round(users * part) for part in accumulate(one.part for one in allotments))]
    rounds = tuple(
        RoundSize(one.name, stop - start) for one, (start, stop) in zip(allotments, pairwise(edges))
    )
    smallest = math.ceil(users * _smallest_share(schedule, allotments))
    error = _center_error(schedule, allotments, cluster_radius)
    return Plan(rounds, smallest, error, hopeless=smallest > users / k)


def _smallest_share(schedule: Schedule, allotments: list[Allotment]) -> float:
    """A cluster must stand out when it is counted, and then be placed by sums."""
    counting = sum(one.counting + one.verifying for one in allotments)
    summing = sum(one.summing for one in allotments)
    counted = COUNT_SIGMAS * schedule.share_noise(counting)
    return max(counted, SUM_SIGMAS * math.sqrt(schedule.sum_noise(summing)))


def _center_error(schedule: Schedule, allotments: list[Allotment], cluster_radius: float) -> float:
    """Follows the protocol's filter for one of k equal clusters, from the survey on."""
    # Only a few cuts go through the data, and each leaves a part of one axis's variance.
    variance = 1 - (2 / math.pi) * min(SURVEY_AXES / schedule.dimension, 1)
    for one in allotments:
        if one.name in (SEARCH, SETTLE):
            noise = WASTE * schedule.sum_noise(one.summing) * schedule.k**2
            variance = 1 / (1 / variance + 1 / (noise * (variance + cluster_radius**2)))
            variance = max(variance, MIN_RADIUS**2)
    return math.sqrt(variance)


def users_needed(
    error: float,
    dimension: int,
    k: int,
    epsilon: float,
    cluster_radius: float = DEFAULT_CLUSTER_RADIUS,
    forecast: Callable[..., Plan] = plan,
) -> int | None:
    """The fewest users for a centre error of at most `error`, or None if no number will do."""
    users = _least(
        lambda users: forecast(math.ceil(users), dimension, k, epsilon, cluster_radius),
        error,
        (k, MAX_USERS),
    )
    return None if users is None else math.ceil(users)


def epsilon_needed(
    error: float,
    users: int,
    dimension: int,
    k: int,
    cluster_radius: float = DEFAULT_CLUSTER_RADIUS,
    forecast: Callable[..., Plan] = plan,
) -> float | None:
    """The least epsilon for a centre error of at most `error`, or None if none will do."""
    return _least(
        lambda epsilon: forecast(users, dimension, k, epsilon, cluster_radius),
        error,
        (MIN_EPSILON, MAX_EPSILON),
    )


def _least(
    plan_at: Callable[[float], Plan], error: float, limits: tuple[float, float]
) -> float | None:
    def enough(value: float) -> bool:
        outcome = plan_at(value)
        return not outcome.hopeless and outcome.center_error <= error

    low, high = limits
    if not enough(high):
        return None
    if enough(low):
        return low
    while high > low * 1.01:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
