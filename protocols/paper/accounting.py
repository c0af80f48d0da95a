"""Who answers which question, and with how much of the budget."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.gaussian import MIN_DELTA, GaussianSums
from ldp_kmeans.mechanisms.histogram import Histogram
from ldp_kmeans.mechanisms.public import SLOTS
from ldp_kmeans.protocols.protocol import PlannedQuestion, PlannedRound, Span, spans
from ldp_kmeans.protocols.queries import CountQuery, SumQuery
from ldp_kmeans.protocols.settings import Settings

ROUNDS = ("hash values", "intervals", "averages", "creators", "weights", "final weights")
HASH_VALUES, INTERVALS, AVERAGES, CREATORS, WEIGHTS, FINAL_WEIGHTS = range(len(ROUNDS))

# Of all users. The first four are each shared by all radii and repetitions, and a cluster that
# the first two miss is lost for good.
COHORT_SIZES = (0.27, 0.24, 0.21, 0.11, 0.08, 0.09)
SUMS_PART = 0.8  # of LDP-AVG's users; an error in a count only rescales an offset that is small
MIN_TOTAL_DELTA = 10 * MIN_DELTA  # it is divided among fewer than ten radii

Named = tuple[str, CountQuery | SumQuery]


def step_epsilon(epsilon: float, radii: int) -> float:
    """The printed budget of one step of CentersProcedure at one radius.

    The paper divides by log n but has one radius more, so this divides by those really used.
    Steps 2, 4 and 8 get a quarter each. Step 7 has no stated budget, and gets the last quarter.
    """
    return epsilon / (4 * radii) / 4


class Execution(NamedTuple):
    """What one CentersProcedure wants to ask in a round."""

    repetition: int
    queries: list[Named]


class Accounting(ABC):
    def __init__(self, settings: Settings, radii: int, repetitions: int) -> None:
        self.settings, self.radii, self.repetitions = settings, radii, repetitions

    @property
    @abstractmethod
    def stride(self) -> int:
        """How `Assignment` reads a user's part of the partition from their slot."""

    @abstractmethod
    def schedule(self) -> list[PlannedRound]: ...

    @abstractmethod
    def askers(self, listed: Sequence[int]) -> list[int]:
        """Which executions of CentersProcedure get users, given the lengths of their lists."""

    @abstractmethod
    def share_out(self, index: int, executions: Sequence[Execution]) -> list[PlannedQuestion]:
        """The questions of one of CentersProcedure's rounds, in the order given."""

    @abstractmethod
    def weigh(self, name: str, query: CountQuery) -> PlannedQuestion:
        """The question of step 3 or 5 of WeightedCenters."""


class Cohorts(Accounting):
    """Each user answers one question with the whole epsilon."""

    @property
    def stride(self) -> int:
        return 1  # a cohort is a range of slots, and each must hold every part

    def schedule(self) -> list[PlannedRound]:
        return [PlannedRound(name, cohort) for name, cohort in zip(ROUNDS, spans(COHORT_SIZES))]

    def askers(self, listed: Sequence[int]) -> list[int]:
        return [number for number, length in enumerate(listed) if length] or [0]

    def share_out(self, index: int, executions: Sequence[Execution]) -> list[PlannedQuestion]:
        named = [pair for execution in executions for pair in execution.queries]
        sizes = [SUMS_PART if isinstance(query, SumQuery) else 1 - SUMS_PART for _, query in named]
        return [
            PlannedQuestion(name, query, part) for (name, query), part in zip(named, spans(sizes))
        ]

    def weigh(self, name: str, query: CountQuery) -> PlannedQuestion:
        return PlannedQuestion(name, query)


class Composed(Accounting):
    """As printed: each user answers every step for every radius, and the budget is divided.

    A quarter of epsilon goes to all the radii together and a quarter to each round of weights.
    The paper leaves the last quarter unspent.
    """

    def __init__(self, settings: Settings, radii: int, repetitions: int) -> None:
        if settings.delta < MIN_TOTAL_DELTA:
            raise InputError(f"delta must be at least {MIN_TOTAL_DELTA:g}; cohorts need none")
        super().__init__(settings, radii, repetitions)

    @property
    def stride(self) -> int:
        return SLOTS // self.repetitions

    def schedule(self) -> list[PlannedRound]:
        return [PlannedRound(name, (0.0, 1.0)) for name in ROUNDS]

    def askers(self, listed: Sequence[int]) -> list[int]:
        return list(range(len(listed)))

    def share_out(self, index: int, executions: Sequence[Execution]) -> list[PlannedQuestion]:
        epsilon = step_epsilon(self.settings.epsilon, self.radii)
        partition = spans([1] * self.repetitions)
        asks = []
        for repetition, named in executions:
            members = partition[repetition]
            if index == AVERAGES:  # the same users send a vector and a count, for half each
                asks += [self._ask(*pair, members, epsilon / 2) for pair in named]
            else:  # step 4 gives each axis users of its own
                parts = spans([1] * len(named), members)
                asks += [self._ask(*pair, part, epsilon) for pair, part in zip(named, parts)]
        return asks

    def weigh(self, name: str, query: CountQuery) -> PlannedQuestion:
        return self._ask(name, query, (0.0, 1.0), self.settings.epsilon / 4)

    def _ask(
        self, name: str, query: CountQuery | SumQuery, part: Span, epsilon: float
    ) -> PlannedQuestion:
        if isinstance(query, CountQuery):
            return PlannedQuestion(name, query, part, Histogram.best(epsilon, query.bins))
        delta = self.settings.delta / self.radii * (1 - 1e-12)  # so that the sum cannot round up
        return PlannedQuestion(name, query, part, GaussianSums(epsilon, delta, *query.shape))
