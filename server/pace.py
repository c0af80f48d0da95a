"""When a round is due to close."""

import math
from dataclasses import dataclass

from ldp_kmeans.mechanisms.errors import InputError

_QUOTA_SIGMAS = 4  # a cohort's size is random, and a full turnout must meet the quota


@dataclass(frozen=True)
class Pace:
    window: float  # seconds
    quota: float  # the part of a round's expected reports that closes it
    deadline: float  # seconds after which a round closes with what it has

    def __post_init__(self) -> None:
        if not (1 <= self.window < 1e9 and self.window == int(self.window)):
            raise InputError("the window must be a whole number of seconds, at least 1")
        if not (0 < self.quota < math.inf and self.deadline > 0):
            raise InputError("the quota and the deadline must be above 0")

    def enough(self, expected: int) -> int:
        return max(
            1, math.ceil(self.quota * min(expected, expected - _QUOTA_SIGMAS * expected**0.5))
        )
