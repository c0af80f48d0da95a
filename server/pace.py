"""When a round is due to close. `advance`, `stream` and `serve` all go by this one rule.

A round is ripe once it has met its quota, or its deadline has passed since it was published.
It is due then, or with a period at the end of the cycle in which it ripened.
"""

import math
from dataclasses import dataclass

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.run_files import RunState, check_period
from ldp_kmeans.server.run_directory import RunDirectory

_QUOTA_SIGMAS = 4  # a cohort's size is random, and a full turnout must meet the quota
_TICK = 1e-3  # seconds; rounding must not push a deadline of whole cycles into the next one


@dataclass(frozen=True)
class RoundClock:
    """The terms of one open round. Times are in seconds since the epoch."""

    published: float
    enough: int  # reports that meet the quota
    deadline: float
    period: float | None

    def due_at(self, quota_met_at: float | None) -> float:
        """When to close, given when `enough` reports were first there. It may be infinite."""
        ripe = min(
            self.published + self.deadline, math.inf if quota_met_at is None else quota_met_at
        )
        if not self.period or ripe == math.inf:
            return ripe
        cycles = math.ceil((ripe - self.published - _TICK) / self.period)
        return self.published + max(cycles, 1) * self.period


@dataclass(frozen=True)
class Pace:
    window: float = 5  # seconds between two looks of a closer that keeps running
    quota: float | None = None  # the part of a round's expected reports; None is any report
    deadline: float = math.inf  # seconds
    period: float | None = None  # seconds, in place of the period that the run was opened with

    def __post_init__(self) -> None:
        if not (1 <= self.window < 1e9 and self.window == int(self.window)):
            raise InputError("the window must be a whole number of seconds, at least 1")
        if not ((self.quota is None or 0 < self.quota < math.inf) and self.deadline > 0):
            raise InputError("the quota and the deadline must be above 0")
        check_period(self.period)

    def enough(self, expected: int) -> int:
        sure = expected - _QUOTA_SIGMAS * expected**0.5
        return max(1, math.ceil((self.quota or 0) * sure))

    def clock(self, run: RunDirectory, state: RunState) -> RoundClock:
        """Of the open round of `state`, which must have been published."""
        index = state.closed_rounds
        return RoundClock(
            run.published_at(index),
            self.enough(run.expected_reports[index]),
            self.deadline,
            self.period or run.attendance.period,
        )
