"""`advance`: tallies the report files of a run's open round, and publishes what comes next."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.oracle import Tally
from ldp_kmeans.pipelines.runner import job
from ldp_kmeans.schemas.run_files import RunState
from ldp_kmeans.server import intake
from ldp_kmeans.server.closing import Gathered, close_round
from ldp_kmeans.server.results import Renderers
from ldp_kmeans.server.run_directory import DUPLICATE, RunDirectory, mark
from ldp_kmeans.transforms.rounds import AddTallies

_COUNTS = "counts"
_VALID = "valid"


def advance(
    run: RunDirectory,
    options: PipelineOptions,
    *,
    force: bool = False,
    renderers: Renderers | None = None,
) -> tuple[RunState, RunState]:
    """The run's state before and after. A round with no valid report closes only by `force`."""
    # Files first: a file made for a later round then implies that its state is read too.
    files = storage.list_files(run.reports_folder)
    state = run.latest()
    # An earlier call may have died between closing a round and publishing the next.
    interrupted = not run.is_published(state)
    run.publish(state, renderers)
    files = run.unseen_files(files, state)
    if interrupted or not (files or (force and state.progress.round)):
        return state, state

    with job(options) as (pipeline, _):
        sifted = (
            pipeline
            | "Files" >> beam.Create(files).with_output_types(Any)
            | "Sift" >> beam.FlatMap(_sift, run, state).with_outputs(_COUNTS, main="reports")
        )
        tallies = (
            sifted.reports
            | "By ticket" >> beam.GroupByKey()
            | "Once each" >> beam.FlatMap(_tally_once, run, state)
            | "Tally" >> beam.CombinePerKey(AddTallies())
        )
        counts = sifted[_COUNTS] | "Count" >> beam.CombinePerKey(sum)
        _ = (
            pipeline
            | "Marks" >> beam.Create([[mark(file) for file in files]]).with_output_types(Any)
            | "Close"
            >> beam.Map(
                _close,
                beam.pvalue.AsList(tallies),
                beam.pvalue.AsList(counts),
                run,
                state,
                force,
                renderers,
            )
        )
    following = run.latest(state)
    run.publish(following, renderers)  # a rival may have closed the round, and not yet got this far
    return state, following


def _sift(file: storage.Entry, run: RunDirectory, state: RunState) -> Iterator[Any]:
    delivery = intake.Delivery.of_file(run.reports_folder, file, mark(file))
    reports, dead = intake.sift(
        delivery, run.run, state.progress.round and run.asking(state), state.closed_rounds
    )
    run.keep_dead_letters(dead)
    for count in (*dead.counts.items(), (_VALID, len(reports))):
        yield beam.pvalue.TaggedOutput(_COUNTS, count)
    yield from intake.by_shard(reports, run.shards)


def _tally_once(
    shard: tuple[int, Iterable[np.ndarray]], run: RunDirectory, state: RunState
) -> Iterator[tuple[int, Tally]]:
    if state.progress.round:
        yield from intake.tally(intake.distinct(np.concatenate(list(shard[1]))), run.asking(state))


def _close(
    marks: list[str],
    tallies: list[tuple[int, Tally]],
    counts: list[tuple[str, int]],
    run: RunDirectory,
    state: RunState,
    force: bool,
    renderers: Renderers | None,
) -> None:
    if state.progress.round and (tallies or force):
        uncounted = Counter(dict(counts))
        uncounted[DUPLICATE] = uncounted.pop(_VALID, 0) - sum(tally.reports for _, tally in tallies)
        close_round(run, state, Gathered(dict(tallies), frozenset(marks), uncounted), renderers)
