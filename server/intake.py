"""Taking reports in: reading them, sifting out those that must not count, and tallying the rest.

`advance` and `stream` both go through these steps, which need no Beam.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ldp_kmeans import storage
from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.oracle import SymbolOracle, Tally
from ldp_kmeans.protocols.rounds import Round
from ldp_kmeans.schemas import dead_letters as letters
from ldp_kmeans.schemas import reports as report_format
from ldp_kmeans.schemas.dead_letters import DeadLetters

_REPORTS_PER_PART = 50_000


@dataclass(frozen=True, eq=False)
class Delivery:
    """Reports that arrived together: a file, or a stretch of a topic."""

    source: str
    reports: np.ndarray = field(default_factory=lambda: np.empty(0, report_format.REPORT))
    malformed: tuple[bytes, ...] = ()
    problem: str = ""  # why a file could not be read
    mark: str = ""  # of a file

    @classmethod
    def of_file(cls, folder: str, file: storage.Entry, mark: str) -> "Delivery":
        """A failure to read is raised, so that the file stays waiting and loses no report."""
        try:
            with storage.open_file(storage.join(folder, file.name)) as stream:
                return cls(file.name, report_format.read_file(stream), mark=mark)
        except report_format.BadFile as error:
            return cls(file.name, problem=str(error), mark=mark)
        except FileNotFoundError:
            return cls(file.name)  # renamed since the listing: it comes again under its new name

    @classmethod
    def of_messages(cls, source: str, messages: list[bytes], mark: str) -> "Delivery":
        reports, malformed = report_format.decode_each(messages)
        return cls(
            source, reports, tuple(sent[: letters.KEPT_BYTES] for sent in malformed), mark=mark
        )

    def split(self) -> Iterator["Delivery"]:
        """The same reports in parts of at most a few megabytes."""
        yield replace(self, reports=self.reports[:_REPORTS_PER_PART], malformed=())
        for start in range(_REPORTS_PER_PART, len(self.reports), _REPORTS_PER_PART):
            yield Delivery(self.source, self.reports[start : start + _REPORTS_PER_PART])
        step = _REPORTS_PER_PART * report_format.MAX_REPORT_BYTES // letters.KEPT_BYTES
        for start in range(0, len(self.malformed), step):
            yield Delivery(self.source, malformed=self.malformed[start : start + step])


def sift(
    delivery: Delivery, run: str, open_round: Round | None, closed_rounds: int
) -> tuple[np.ndarray, DeadLetters]:
    """The reports that answer the open round, and a dead letter for each of the others."""
    dead, reports = DeadLetters(delivery.source), delivery.reports
    if delivery.problem:
        dead.add_file(delivery.problem)
    dead.add_messages(list(delivery.malformed), letters.MALFORMED, "not a report")

    def reject(wrong: np.ndarray, reason: str, detail: str) -> None:
        nonlocal reports
        if wrong.any():
            dead.add_reports(reports[wrong], reason, detail)
            reports = reports[~wrong]

    reject(reports["version"] != report_format.VERSION, letters.MALFORMED, "unknown version")
    reject(reports["run"] != int(run, 16), letters.OTHER_RUN, "made for another run")
    stale = reports["round"] != (open_round.index if open_round else -1)
    closed = (reports["round"] >= 0) & (reports["round"] < closed_rounds)
    reject(stale & closed, letters.LATE, "its round has closed")
    if open_round is None:
        reject(np.ones(len(reports), bool), letters.OTHER_ROUND, "its round was never published")
        return reports, dead
    reject(
        reports["round"] != open_round.index, letters.OTHER_ROUND, "its round was never published"
    )
    allowed = symbols_by_slot(open_round)[public.slots_of(reports["ticket"])]
    beyond = (reports["symbol"] < 0) | (reports["symbol"] >= allowed)
    reject(allowed == 0, letters.MALFORMED, "its ticket was not asked")
    reject(beyond[allowed > 0], letters.MALFORMED, "its symbol is out of range")
    return reports, dead


def shard_of(tickets: np.ndarray, shards: int) -> np.ndarray:
    """Low bits are used, as a round fixes the high ones."""
    return (tickets % np.uint64(shards)).astype(np.uint16)


def by_shard(reports: np.ndarray, shards: int) -> Iterator[tuple[int, np.ndarray]]:
    """Copies of a report land in one shard."""
    shard = shard_of(reports["ticket"], shards)
    ordered = reports.take(np.argsort(shard, kind="stable"))
    for number, part in enumerate(np.split(ordered, np.bincount(shard).cumsum()[:-1])):
        if len(part):
            yield number, part


def distinct(reports: np.ndarray) -> np.ndarray:
    """One report for each ticket, whichever order they came in."""
    order = np.argsort(reports["ticket"])
    tickets = reports["ticket"][order]
    starts = np.flatnonzero(np.append(True, tickets[1:] != tickets[:-1])[: len(tickets)])
    once = reports.take(order[starts])
    once["symbol"] = np.minimum.reduceat(reports["symbol"][order], starts)
    return once


def tally(reports: np.ndarray, open_round: Round) -> Iterator[tuple[int, Tally]]:
    tickets, symbols = reports["ticket"].copy(), reports["symbol"].copy()
    for number, question in enumerate(open_round.questions):
        asked = question.asks(tickets)
        if asked.any():
            yield number, question.tally(symbols[asked], tickets[asked])


def symbols_by_slot(open_round: Round) -> np.ndarray:
    """How many symbols a report may choose among; 0 where nobody is asked."""
    allowed = np.zeros(public.SLOTS, np.int32)
    for question in open_round.questions:
        if isinstance(question.oracle, SymbolOracle):
            allowed[slice(*question.slots)] = question.oracle.randomizer.symbols
    return allowed
