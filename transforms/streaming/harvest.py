"""From polls to one harvest for each window: the reports that count, once each, tallied."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms import trigger, userstate, window
from apache_beam.utils.windowed_value import PaneInfoTiming

from ldp_kmeans.mechanisms.oracle import Tally, add_tallies
from ldp_kmeans.protocols.rounds import Round
from ldp_kmeans.schemas.run_files import RunState
from ldp_kmeans.server import answered, feed_trouble, intake
from ldp_kmeans.server.feeds import Poll, Reading
from ldp_kmeans.server.run_directory import DUPLICATE, RunDirectory

# The feeds stamp arrival time, so nothing is late by much. Beam drops what is later than this.
ALLOWED_LATENESS = 3600


@dataclass(frozen=True, eq=False)
class Answers:
    """The reports stay with their tallies, for dead letters if their round closes first."""

    reports: tuple[np.ndarray, ...] = ()
    tallies: Mapping[int, Tally] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Harvest:
    answers: Mapping[int, Answers] = field(default_factory=dict)  # by round
    marks: frozenset[str] = frozenset()
    uncounted: Counter[str] = field(default_factory=Counter)
    reading: Reading = field(default_factory=Reading)
    start: float = 0.0  # of the window, in seconds since the epoch
    end: float = 0.0
    late: bool = False  # the window had already fired


class FollowsRun(beam.DoFn):
    """A graph has no loops, so each new round comes back through the run directory."""

    def __init__(self, run: RunDirectory) -> None:
        self._run = run
        self._state: RunState | None = None
        self._asking: Round | None = None

    def _refresh(self) -> tuple[RunState, Round | None]:
        state = self._run.latest(self._state)
        if state is not self._state:
            self._state, self._asking = state, self._run.asking(state)
        return state, self._asking


class HarvestWindows(beam.PTransform):
    """Timestamped polls in; a `Harvest` for each window of `seconds` out.

    Polls that come `in_order` need none of Beam's windows. The DirectRunner never forgets one of
    those, and copies them all at every step, so that it would grow slower by the hour.
    """

    def __init__(self, run: RunDirectory, seconds: float, *, in_order: bool = False) -> None:
        super().__init__()
        self._run, self._seconds, self._in_order = run, seconds, in_order

    def expand(self, polls: beam.PCollection) -> beam.PCollection:
        keyed = tuple[int, Any]
        harvests = (
            polls
            | "Sift" >> beam.ParDo(_Sift(self._run)).with_output_types(keyed)
            | "Once each" >> beam.ParDo(_TallyOnce(self._run)).with_output_types(keyed)
        )
        if self._in_order:
            return harvests | "Combine" >> beam.ParDo(_CombineInOrder(self._seconds))
        return (
            harvests
            | beam.WindowInto(
                window.FixedWindows(self._seconds),
                trigger=trigger.AfterWatermark(late=trigger.AfterCount(1)),
                accumulation_mode=trigger.AccumulationMode.DISCARDING,
                allowed_lateness=ALLOWED_LATENESS,
            )
            | "Combine" >> beam.CombinePerKey(_merge)
            | "Stamp" >> beam.Map(_stamp)
        )


class _Sift(FollowsRun):
    def process(self, poll: Poll) -> Iterator[tuple[int, Harvest]]:
        if poll.trouble is not None:
            feed_trouble.note(self._run, poll.trouble)
        if not poll.deliveries:
            yield 0, Harvest(reading=poll.reading)
            return
        state, asking = self._refresh()
        sound, uncounted = [], Counter[str]()
        for delivery in poll.deliveries:
            reports, dead = intake.sift(delivery, self._run.run, asking, state.closed_rounds)
            self._run.keep_dead_letters(dead)
            sound.append(reports)
            uncounted += dead.counts
        marks = frozenset(delivery.mark for delivery in poll.deliveries if delivery.mark)
        yield 0, Harvest(marks=marks, uncounted=uncounted, reading=poll.reading)
        if asking:
            for shard, part in intake.by_shard(np.concatenate(sound), self._run.shards):
                yield shard, Harvest({asking.index: Answers((part,))})


_ROUND = userstate.ReadModifyWriteStateSpec("round", beam.coders.VarIntCoder())
_TICKETS = userstate.BagStateSpec("tickets", beam.coders.BytesCoder())
_ROUND_STATE, _TICKETS_STATE = beam.DoFn.StateParam(_ROUND), beam.DoFn.StateParam(_TICKETS)


class _TallyOnce(FollowsRun):
    """Remembers the tickets that must not count again, at 8 bytes each."""

    def process(
        self,
        keyed: tuple[int, Harvest],
        tickets_round: Any = _ROUND_STATE,
        tickets: Any = _TICKETS_STATE,
    ) -> Iterator[tuple[int, Harvest]]:
        shard, harvest = keyed
        state, asking = self._refresh() if harvest.answers else (None, None)
        if not (state and asking and asking.index in harvest.answers):
            yield 0, harvest
            return
        if tickets_round.read() != asking.index:
            tickets_round.write(asking.index)
            tickets.clear()
            tickets.add(answered.earlier(self._run, state, shard).tobytes())
        (arrived,) = harvest.answers[asking.index].reports
        fresh = intake.distinct(arrived)
        fresh = fresh[~np.isin(fresh["ticket"], np.frombuffer(b"".join(tickets.read()), np.uint64))]
        if len(fresh):
            tickets.add(fresh["ticket"].tobytes())
        answers = Answers((fresh,), dict(intake.tally(fresh, asking)))
        duplicates = Counter({DUPLICATE: len(arrived) - len(fresh)})
        yield 0, Harvest({asking.index: answers}, uncounted=duplicates)


_START = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("start", beam.coders.FloatCoder()))
_HELD = beam.DoFn.StateParam(userstate.BagStateSpec("held", beam.coders.PickleCoder()))


class _CombineInOrder(beam.DoFn):
    """A window ends when something comes for a later one."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds

    def process(
        self,
        keyed: tuple[int, Harvest],
        moment: Any = beam.DoFn.TimestampParam,
        saved_start: Any = _START,
        held: Any = _HELD,
    ) -> Iterator[Harvest]:
        start, open_start = float(moment) // self._seconds * self._seconds, saved_start.read()
        if open_start is None or start > open_start:
            if open_start is not None:
                yield replace(_merge(held.read()), start=open_start, end=open_start + self._seconds)
            held.clear()
            saved_start.write(start)
        held.add(keyed[1])


def _merge(harvests: Iterable[Harvest]) -> Harvest:
    answers: dict[int, Answers] = {}
    marks: set[str] = set()
    uncounted: Counter[str] = Counter()
    reading = Reading()
    for harvest in harvests:
        reading += harvest.reading
        marks |= harvest.marks
        uncounted += harvest.uncounted
        for index, more in harvest.answers.items():
            held = answers.get(index, Answers())
            tallies = add_tallies([*held.tallies.items(), *more.tallies.items()])
            answers[index] = Answers(held.reports + more.reports, tallies)
    return Harvest(answers, frozenset(marks), uncounted, reading)


def _stamp(
    keyed: tuple[int, Harvest],
    span: Any = beam.DoFn.WindowParam,
    pane: Any = beam.DoFn.PaneInfoParam,
) -> Harvest:
    late = pane.timing == PaneInfoTiming.LATE
    return replace(keyed[1], start=float(span.start), end=float(span.end), late=late)
