"""Closing rounds from a stream of harvests, at a quota or a deadline."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms import trigger, userstate, window

from ldp_kmeans.schemas.dead_letters import LATE, DeadLetters
from ldp_kmeans.server.closing import Gathered, close_round
from ldp_kmeans.server.pace import Pace
from ldp_kmeans.server.results import Renderers
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.transforms.streaming.harvest import FollowsRun, Harvest

Compact = Callable[[Iterable[str]], frozenset[str]]


@dataclass(frozen=True, eq=False)
class _OpenRound:
    """What has come for the open round so far."""

    index: int
    opened: float
    gathered: Gathered = field(default_factory=Gathered)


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


_GATHERED = beam.DoFn.StateParam(
    userstate.ReadModifyWriteStateSpec("gathered", beam.coders.PickleCoder())
)


class _Close(FollowsRun):
    def __init__(
        self, run: RunDirectory, pace: Pace, compact: Compact, renderers: Renderers | None
    ) -> None:
        super().__init__(run)
        self._pace, self._compact, self._renderers = pace, compact, renderers

    def process(self, keyed: tuple[int, Harvest], saved: Any = _GATHERED) -> Iterator[int]:
        harvest, run = keyed[1], self._run
        state, _ = self._refresh()
        run.publish(state, self._renderers)  # in case a worker died just after closing a round
        index = state.closed_rounds if state.progress.round else None
        answers = dict(harvest.answers)
        current = answers.pop(index) if index in answers else None
        if run.settings.protocol == "one-round" and not harvest.late:
            shown = current or answers.pop(0, None)
            if shown and shown.tallies:
                run.publish_window(
                    harvest.start, shown.tallies, self._compact(harvest.marks), self._renderers
                )

        dead = DeadLetters(f"the window that ended at {harvest.end:.0f}")
        for missed in answers.values():
            dead.add_reports(np.concatenate(missed.reports), LATE, "its round or window has closed")
        run.keep_dead_letters(dead)
        if index is None:
            return

        before = saved.read()
        if before is None or before.index != index:
            before = _OpenRound(index, harvest.end if harvest.late else harvest.start)
        tallies = current.tallies if current else {}
        gathered = before.gathered + Gathered(
            tallies, harvest.marks, harvest.uncounted + dead.counts
        )
        gathered = replace(gathered, marks=self._compact(gathered.marks))
        overdue = harvest.end - before.opened >= self._pace.deadline
        if not overdue and gathered.reports < self._pace.enough(run.expected_reports[index]):
            saved.write(replace(before, gathered=gathered))
            return
        close_round(run, state, gathered, self._renderers)
        saved.clear()
        yield index
