"""What a protocol must provide. Protocols know nothing of Beam or of files."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.oracle import Oracle
from ldp_kmeans.protocols.queries import Query
from ldp_kmeans.protocols.settings import Settings

Span = tuple[float, float]  # a part of some set of users, within (0, 1)


class PlannedRound(NamedTuple):
    """A round as planned. Cohorts are disjoint, or under composed accounting the same."""

    name: str
    cohort: Span


class PlannedQuestion(NamedTuple):
    """A question as a protocol puts it."""

    name: str
    query: Query
    part: Span = (0.0, 1.0)  # of the round's cohort
    oracle: Oracle | None = None  # by default the query's own, with the whole epsilon


@dataclass(frozen=True, eq=False)
class Clusters:
    """What a protocol found, in the unit ball: at most k clusters, each with support."""

    centers: np.ndarray  # (clusters, dimension)
    shares: np.ndarray  # of all users
    share_errors: np.ndarray  # standard deviations
    errors: np.ndarray  # root of the expected squared distance from the cluster's true centre
    radii: np.ndarray  # root-mean-square distance of a cluster's users from it; NaN if unmeasured
    far_share: float | None = None  # the part of all users who are far from every centre
    far_share_error: float | None = None  # its standard deviation
    missed: bool = False  # a cluster was probably missed

    @classmethod
    def none(cls, dimension: int) -> "Clusters":
        nothing = np.zeros(0)
        return cls(np.zeros((0, dimension)), nothing, nothing, nothing, nothing)


class State:
    """Base of what a protocol remembers between rounds: frozen, with a codec in schemas/."""


class Protocol(ABC):
    """Pure functions of the settings, the state and the `rng` that each call is given."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def schedule(self) -> list[PlannedRound]:
        """All rounds, fixed before any report so that they can form one Beam graph."""

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Any:
        """The first `State`."""

    @abstractmethod
    def ask(self, state: Any, index: int, rng: np.random.Generator) -> list[PlannedQuestion]:
        """The questions of round `index`: at least one, even when nothing has been found."""

    @abstractmethod
    def update(
        self,
        state: Any,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> Any:
        """The next `State`, given each query's estimate. Any of them may rest on no reports."""

    @abstractmethod
    def finish(self, state: Any, rng: np.random.Generator) -> Clusters: ...


def spans(weights: Sequence[float] | np.ndarray, within: Span = (0.0, 1.0)) -> list[Span]:
    """Cuts a span into adjoining parts, in proportion to `weights`."""
    edges = np.concatenate([[0], np.cumsum(weights)])
    edges = within[0] + (within[1] - within[0]) * edges / edges[-1]
    edges[-1] = within[1]
    return list(zip(edges[:-1].tolist(), edges[1:].tolist()))
