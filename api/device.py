"""The device client. It imports NumPy and fastavro, and neither Beam nor scikit-learn."""

import logging
import math
import os
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from ldp_kmeans.answering import Refusal, accept, answer
from ldp_kmeans.collector_client import CollectorClient, CollectorError
from ldp_kmeans.device_memory import Answer, open_memory
from ldp_kmeans.device_points import Point, embed
from ldp_kmeans.mechanisms import budget as budgets
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_PARAMETER_BYTES
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.schemas.passes import Pass
from ldp_kmeans.schemas.reports import encode_each

__all__ = ["CollectorError", "Device", "Refusal"]

Outcome = Literal["sent", "done", "not-asked", "finished", "late"]

_BAD_PASS, _LATE = 401, 410


class Device:
    """One person's side of the protocol. It trusts nothing that the server sends.

    Args:
        memory: A file of the device's own. Deleting it resets the budget.
        max_epsilon: The most that one report may cost.
        budget: The most that all of this device's reports may ever cost together.
        columns: The names of the values that this app's points hold. A run that has any other
            column is refused, and a point that is a sequence is in this order.
        max_parameter_bytes: Larger parameters are refused unread.
    """

    _columns: tuple[str, ...] | None = None  # as in a device that was pickled without them

    def __init__(
        self,
        memory: str | os.PathLike[str],
        *,
        max_epsilon: float,
        budget: float,
        columns: Sequence[str] | None = None,
        max_parameter_bytes: int = MAX_PARAMETER_BYTES,
    ) -> None:
        if not (0 < max_epsilon < math.inf and 0 < budget < math.inf):
            raise InputError("max_epsilon and budget must be positive and finite")
        self._path = os.path.abspath(memory)
        self._max_epsilon, self._budget = max_epsilon, budget
        self._max_parameter_bytes = max_parameter_bytes
        if columns is not None:
            self._columns = _checked_columns(columns)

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
            point: Values by column name, or in the order of the columns. With None, or a point
                that is wrong in any way, the report is uniformly random: silence would tell.

        Raises:
            Refusal: The parameters are unsound, too large, cost more than is allowed, or have
                a column that this device lacks. It never depends on the point.
        """
        published = accept(parameters, self._max_epsilon, self._max_parameter_bytes)
        own = self._answer(published, point)
        return own.report if own and own.round == published.round.index else None

    def check_in(
        self,
        url: str,
        point: Point,
        *,
        get_pass: Callable[[str], str] | None = None,
        timeout: float = 60.0,
    ) -> Outcome:
        """Fetches a collector's round, answers it if asked, and delivers the report.

        Call it on a schedule that does not depend on the point. A report that could not be
        delivered is kept, and the next check-in sends it.

        Args:
            url: Where `ldp-kmeans serve` is reached, without /v1.
            point: As for `respond`.
            get_pass: Given a run's id, returns this account's pass for that run.
            timeout: The seconds after which it stops trying again.

        Returns:
            "sent" when the collector has stored the report; "not-asked" when this round is for
            other devices; "done" when this run needs nothing more of the device; "late" when the
            report's round closed before it arrived; "finished" when the run has ended.

        Raises:
            Refusal: As for `respond`; or a pass is needed, and there is none for this run.
            CollectorError: The collector could not be reached, or would not take the report.
        """
        collector = CollectorClient(url, timeout)
        document, needs_pass = collector.fetch_round(self._max_parameter_bytes)
        published = accept(document, self._max_epsilon, self._max_parameter_bytes)
        run = published.run
        if published.finished:
            return "finished"
        with open_memory(self._path) as memory:
            if memory.is_settled(run):
                return "done"
        if needs_pass and not get_pass:
            raise Refusal("this collector admits only devices with a pass; give get_pass")
        token = get_pass(run) if get_pass else None
        own = self._answer(published, point, _ticket_in(token, run) if get_pass else None)
        if own is None:
            return "not-asked"

        status = collector.send_report(own.report, token)
        if status // 100 in (2, 4) and status != _BAD_PASS:
            with open_memory(self._path) as memory:
                memory.settle(run)
        if status // 100 != 2 and status != _LATE:
            raise CollectorError(f"the collector did not take the report: HTTP {status}", status)
        return "late" if status == _LATE else "sent"

    def _answer(
        self, published: Parameters, point: Point, ticket: int | None = None
    ) -> Answer | None:
        """The run's one answer: an earlier one, or a new one if this round asks the ticket."""
        run, domain = published.run, published.domain
        with open_memory(self._path) as memory:
            if earlier := memory.answer_to(run):
                return earlier
            if self._columns and (lacking := set(domain.columns) - set(self._columns)):
                raise Refusal(f"the run has a column that this device lacks: {min(lacking)!r:.80}")
            tickets = np.array([memory.ticket(run) if ticket is None else ticket], np.uint64)
            mine = [question for question in published.round.questions if question.asks(tickets)[0]]
            if not mine:
                return None
            epsilon = mine[0].oracle.epsilon
            if not budgets.fits([*memory.epsilons(), epsilon], self._budget):
                raise Refusal(f"epsilon {epsilon:g} would exceed the budget of {self._budget:g}")
            embedded = embed(point, domain, self._columns or domain.columns)
            (report,) = encode_each(answer(published, embedded, tickets, Coins()))
            memory.remember(run, published.round.index, epsilon, report)
        if point is not None and np.isnan(embedded).any():
            # Not a warning, which a filter can turn into an exception.
            logging.getLogger(__name__).warning(
                "The point does not give a usable number for each of the run's columns (%.200r), "
                "so the report is random.",
                domain.columns,
            )
        return Answer(published.round.index, report)


def _checked_columns(columns: Sequence[str]) -> tuple[str, ...]:
    names = () if isinstance(columns, str | set | frozenset) else tuple(columns)
    if not names or not all(isinstance(name, str) for name in names) or len({*names}) < len(names):
        raise InputError("columns must be a list of different names")
    return names


def _ticket_in(token: str | None, run: str) -> int:
    try:
        stated = Pass.unverified(token)
    except InputError as error:
        raise Refusal(str(error)) from None
    if stated.run != run:
        raise Refusal("the pass is for another run")
    return stated.ticket
