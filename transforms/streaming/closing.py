"""Closing rounds from a stream of harvests, at a quota or a deadline."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms import trigger, userstate, window

from ldp_kmeans.schemas.dead_letters import LATE, DeadLetters
from ldp_kmeans.server import answered
from ldp_kmeans.server.closing import Gathered, close_round
from ldp_kmeans.server.open_round import OpenRound
from ldp_kmeans.server.pace import Pace
from ldp_kmeans.server.results import Renderers
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.transforms.streaming.harvest import Answers, FollowsRun, Harvest

Compact = Callable[[Iterable[str]], frozenset[str]]


class CloseRounds(beam.PTransform):
    """Harvests in; the index of each round that it closes out.

    All that it writes is decided once or can be written again, so a replay changes no result.
    """

    def __init__(
        self,
        run: RunDirectory,
        pace: Pace,
        compact: Compact = frozenset,
        renderers: Renderers | None = None,
    ) -> None:
        super().__init__()
        self._close = _Close(run, pace, compact, renderers)

    def expand(self, harvests: beam.PCollection) -> beam.PCollection:
        return (
            harvests
            | "All windows"
            >> beam.WindowInto(window.GlobalWindows(), trigger=trigger.DefaultTrigger())
            | "One key" >> beam.Map(lambda harvest: (0, harvest)).with_output_types(tuple[int, Any])
            | "Close" >> beam.ParDo(self._close)
        )


_OPEN_ROUND = beam.DoFn.StateParam(
    userstate.ReadModifyWriteStateSpec("open round", beam.coders.PickleCoder())
)
_COUNTED = beam.DoFn.StateParam(userstate.BagStateSpec("counted", beam.coders.BytesCoder()))


class _Close(FollowsRun):
    def __init__(
        self, run: RunDirectory, pace: Pace, compact: Compact, renderers: Renderers | None
    ) -> None:
        super().__init__(run)
        self._pace, self._compact, self._renderers = pace, compact, renderers

    def process(
        self, keyed: tuple[int, Harvest], saved: Any = _OPEN_ROUND, counted: Any = _COUNTED
    ) -> Iterator[int]:
        harvest, run = keyed[1], self._run
        state, _ = self._refresh()
        run.publish(state, self._renderers)  # in case a worker died just after closing a round
        index = state.closed_rounds if state.progress.round else None
        current, uncounted = self._sort_out(harvest, index)
        if index is None:
            return

        before = saved.read()
        if before is None or before.index != index:
            before = OpenRound(index, self._pace.clock(run, state))
            counted.clear()
        if answered.are_needed(run, index):
            for reports in current.reports:
                counted.add(reports["ticket"].tobytes())
        gathered = before.gathered + Gathered(current.tallies, harvest.marks, uncounted)
        now = before.having(replace(gathered, marks=self._compact(gathered.marks)), harvest.reading)
        if not now.may_close(run):
            saved.write(now)
            return
        files = answered.keep(run, index, np.frombuffer(b"".join(counted.read()), np.uint64))
        close_round(run, state, replace(now.gathered, ticket_files=files), self._renderers)
        saved.clear()
        counted.clear()
        yield index

    def _sort_out(self, harvest: Harvest, index: int | None) -> tuple[Answers, Counter[str]]:
        """The open round's answers, and what is not counted. A one-round run's window is shown."""
        answers = dict(harvest.answers)
        current = answers.pop(index) if index in answers else None
        if self._run.settings.protocol == "one-round" and not harvest.late:
            shown = current or answers.pop(0, None)
            if shown and shown.tallies:
                marks = self._compact(harvest.marks)
                self._run.publish_window(harvest.start, shown.tallies, marks, self._renderers)
        dead = DeadLetters(f"the window that ended at {harvest.end:.0f}")
        for missed in answers.values():
            dead.add_reports(np.concatenate(missed.reports), LATE, "its round or window has closed")
        self._run.keep_dead_letters(dead)
        return current or Answers(), harvest.uncounted + dead.counts
