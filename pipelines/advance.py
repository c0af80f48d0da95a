"""`advance`: tallies the report files of a run's open round, and publishes what comes next."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pvalue import AsList, AsSingleton, TaggedOutput

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.oracle import Tally
from ldp_kmeans.pipelines.runner import job
from ldp_kmeans.protocols.rounds import Round
from ldp_kmeans.schemas.run_files import Count, RunState
from ldp_kmeans.server import answered, counts, intake
from ldp_kmeans.server.closing import Gathered, close_round
from ldp_kmeans.server.collector import handover
from ldp_kmeans.server.pace import Pace, RoundClock
from ldp_kmeans.server.results import Renderers
from ldp_kmeans.server.run_directory import RunDirectory, mark
from ldp_kmeans.transforms.rounds import AddTallies

_ARRIVALS, _TICKETS = "arrivals", "tickets"
_Tallies = list[tuple[int, Tally]]


def advance(
    run: RunDirectory,
    options: PipelineOptions,
    *,
    pace: Pace | None = None,
    force: bool = False,
    renderers: Renderers | None = None,
) -> tuple[RunState, RunState]:
    """The run's state before and after. The round closes if it is due, or by `force`."""
    handover.collect(run)
    # Files first: a file made for a later round then implies that its state is read too.
    files = storage.list_files(run.reports_folder)
    state = run.latest()
    if not run.is_published(state):  # a call died between closing a round and publishing the next
        run.publish(state, renderers)
        return state, state

    index = state.closed_rounds
    clock = (pace or Pace()).clock(run, state) if state.progress.round else None
    step = _Step(run, state, clock, time.time(), force, clock is not None, renderers)
    if clock and handover.is_served(run):
        if not (force or handover.has_begun(run, index)):
            replace(step, may_close=False).take(files, options)
            if not step.is_due(counts.last(run, state)):
                return state, _published(run, state, renderers)
        handover.finish(run, index)
        files, step = storage.list_files(run.reports_folder), replace(step, force=True)
    if run.latest(state) is state:
        step.take(files, options)
    return state, _published(run, state, renderers)


def _published(run: RunDirectory, known: RunState, renderers: Renderers | None) -> RunState:
    state = run.latest(known)
    run.publish(state, renderers)  # a rival may have closed the round, and not yet got this far
    return state


@dataclass(frozen=True, eq=False)
class _Step:
    """One job over the waiting files. It ends in a closed round, or else in a kept count."""

    run: RunDirectory
    state: RunState
    clock: RoundClock | None  # None once the run has finished
    now: float
    force: bool
    may_close: bool
    renderers: Renderers | None

    def is_due(self, count: Count) -> bool:
        return self.force or bool(self.clock and self.now >= self.clock.due_at(count.quota_met_at))

    def take(self, listed: list[storage.Entry], options: PipelineOptions) -> None:
        files = self.run.unseen_files(listed, self.state)
        asking = self.run.asking(self.state) if self.clock else None
        nothing = Count(self.state.closed_rounds)
        if not (files or self._closes(nothing)):
            if self.clock and counts.last(self.run, self.state) != nothing:
                counts.keep(self.run, nothing)  # its files have been taken away
            return
        with job(options) as (pipeline, _):
            sifted = (
                pipeline
                | "Files" >> beam.Create(files).with_output_types(Any)
                | "Sift" >> beam.FlatMap(self._sift, asking).with_outputs(_ARRIVALS, main="reports")
            )
            once = (
                sifted.reports
                | "By ticket" >> beam.GroupByKey()
                | "Once each"
                >> beam.FlatMap(self._tally_once, asking).with_outputs(_TICKETS, main="tallies")
            )
            tallies = AsList(once.tallies | "Tally" >> beam.CombinePerKey(AddTallies()))
            count = (
                pipeline
                | "Once" >> beam.Create([None])
                | "Count" >> beam.Map(self._count, tallies, AsList(sifted[_ARRIVALS]))
            )
            kept = once[_TICKETS] | "Keep tickets" >> beam.FlatMap(self._keep, AsSingleton(count))
            marks = frozenset(map(mark, files))
            _ = count | "Close" >> beam.Map(self._close, tallies, AsList(kept), marks)

    def _closes(self, count: Count) -> bool:
        return self.may_close and self.is_due(count)

    def _sift(self, file: storage.Entry, asking: Round | None) -> Iterator[Any]:
        delivery = intake.Delivery.of_file(self.run.reports_folder, file, mark(file))
        reports, dead = intake.sift(delivery, self.run.run, asking, self.state.closed_rounds)
        self.run.keep_dead_letters(dead)
        came = min(file.modified, self.now)  # the store's clock may be ahead
        yield TaggedOutput(_ARRIVALS, counts.Arrival(came, len(reports), dead.counts))
        yield from intake.by_shard(reports, self.run.shards)

    def _tally_once(self, shard: tuple[int, Iterable[np.ndarray]], asking: Round) -> Iterator[Any]:
        fresh = intake.distinct(np.concatenate(list(shard[1])))
        fresh = fresh[~np.isin(fresh["ticket"], answered.earlier(self.run, self.state, shard[0]))]
        yield from intake.tally(fresh, asking)
        if answered.are_needed(self.run, asking.index):
            yield TaggedOutput(_TICKETS, fresh["ticket"].copy())

    def _count(self, _: None, tallies: _Tallies, arrivals: list[counts.Arrival]) -> Count:
        reports = sum(tally.reports for _, tally in tallies)
        return counts.count_of(
            self.state, arrivals, reports, self.clock.enough if self.clock else 1
        )

    def _keep(self, tickets: np.ndarray, count: Count) -> Iterator[str]:
        if self._closes(count):
            yield from answered.keep(self.run, self.state.closed_rounds, tickets)

    def _close(
        self, count: Count, tallies: _Tallies, ticket_files: list[str], marks: frozenset[str]
    ) -> None:
        if not self._closes(count):
            counts.keep(self.run, count)
            return
        uncounted = Counter(dict(count.uncounted))
        gathered = Gathered(dict(tallies), marks, uncounted, frozenset(ticket_files))
        close_round(self.run, self.state, gathered, self.renderers)
