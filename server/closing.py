"""Closing a round. `advance` and `stream` gather reports each in their way, and both end here."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from ldp_kmeans.mechanisms.oracle import Tally, add_tallies
from ldp_kmeans.schemas.run_files import RunState
from ldp_kmeans.server import answered
from ldp_kmeans.server.results import Renderers
from ldp_kmeans.server.run_directory import RunDirectory


@dataclass(frozen=True, eq=False)
class Gathered:
    """What has come for the open round."""

    tallies: Mapping[int, Tally] = field(default_factory=dict)  # by question of `run.asking(state)`
    marks: frozenset[str] = frozenset()  # of the files and offsets that it came from
    uncounted: Counter[str] = field(default_factory=Counter)  # by reason
    ticket_files: frozenset[str] = frozenset()  # from `answered.keep`

    @property
    def reports(self) -> int:
        return sum(tally.reports for tally in self.tallies.values())

    def __add__(self, other: "Gathered") -> "Gathered":
        return Gathered(
            add_tallies([*self.tallies.items(), *other.tallies.items()]),
            self.marks | other.marks,
            self.uncounted + other.uncounted,
            self.ticket_files | other.ticket_files,
        )


def close_round(
    run: RunDirectory, state: RunState, gathered: Gathered, renderers: Renderers | None = None
) -> RunState:
    """Decides and publishes the state after `state`: this caller's, or a rival's who was first."""
    uncounted = Counter(dict(state.uncounted)) + gathered.uncounted
    progress, probes = run.rounds.advance(state.progress, state.probes, gathered.tallies)
    following = run.decide(
        RunState(
            progress,
            tuple(sorted({*state.seen, *gathered.marks})),
            tuple(sorted(uncounted.items())),
            probes,
            tuple(sorted({*state.ticket_files, *gathered.ticket_files})),
        )
    )
    run.publish(following, renderers)
    answered.tidy(run, following)
    return following
