"""The device client. It imports NumPy and fastavro, and neither Beam nor scikit-learn."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ldp_kmeans.answering import Refusal, accept, answer
from ldp_kmeans.device_memory import open_memory
from ldp_kmeans.mechanisms import budget as budgets
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_PARAMETER_BYTES
from ldp_kmeans.schemas.reports import encode_each

__all__ = ["Device", "Refusal"]

Point = Mapping[str, float | None] | Sequence[float | None] | np.ndarray | None


class Device:
    """One person's side of the protocol. It trusts nothing that the server sends.

    Args:
        memory: A file of the device's own. Deleting it resets the budget.
        max_epsilon: The most that one report may cost.
        budget: The most that all of this device's reports may ever cost together.
        max_parameter_bytes: Larger parameters are refused unread.
    """

    def __init__(
        self,
        memory: str | os.PathLike[str],
        *,
        max_epsilon: float,
        budget: float,
        max_parameter_bytes: int = MAX_PARAMETER_BYTES,
    ) -> None:
        if not (0 < max_epsilon < math.inf and 0 < budget < math.inf):
            raise InputError("max_epsilon and budget must be positive and finite")
        self._path = os.path.abspath(memory)
        self._max_epsilon, self._budget = max_epsilon, budget
        self._max_parameter_bytes = max_parameter_bytes

    @property
    def spent(self) -> float:
        """The sum of the epsilons of all reports drawn so far."""
        with open_memory(self._path) as memory:
            return float(budgets.spent(memory.epsilons()))

    def respond(self, parameters: bytes | str, point: Point) -> bytes | None:
        """The report for a published round, or None for "not my round".

        A device draws one report in a run. Asked that round again, it repeats the report, even
        if the point or the parameters have changed since.

        Args:
            parameters: The content of the round's file under RUN/rounds/.
            point: Values by column name, or in the order of the run's columns. With None, or
                any value missing, the report is uniformly random, because silence would tell.

        Raises:
            Refusal: The parameters are unsound, too large, or cost more than is allowed.
        """
        published = accept(parameters, self._max_epsilon, self._max_parameter_bytes)
        run, index = published.run, published.round.index
        embedded = _embed(point, published.domain)
        with open_memory(self._path) as memory:
            if earlier := memory.answer_to(run):
                return earlier[1] if earlier[0] == index else None
            ticket = np.array([memory.ticket(run)], np.uint64)
            mine = [question for question in published.round.questions if question.asks(ticket)[0]]
            if not mine:
                return None
            epsilon = mine[0].oracle.epsilon
            if not budgets.fits([*memory.epsilons(), epsilon], self._budget):
                raise Refusal(f"epsilon {epsilon:g} would exceed the budget of {self._budget:g}")
            (report,) = encode_each(answer(published, embedded, ticket, Coins()))
            memory.remember(run, index, epsilon, report)
        return report


def _embed(point: Any, domain: Domain) -> np.ndarray:
    if point is None:
        point = {}
    if hasattr(point, "keys"):
        point = [point.get(column) for column in domain.columns]
    if len(point) != domain.dimension:
        raise Refusal(f"the run has {domain.dimension} columns, and the point has {len(point)}")
    return domain.embed(np.array([[_number(value) for value in point]])).points


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
