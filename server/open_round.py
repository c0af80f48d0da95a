"""A stream's open round: what has come for it, and whether it may close.

Its time is the feed's, and not the clock's on the wall. So it stands still while the feed fails,
and a backlog is read to its end however long that takes.
"""

from dataclasses import dataclass, field, replace

from ldp_kmeans.server.closing import Gathered
from ldp_kmeans.server.collector import handover
from ldp_kmeans.server.feeds import Reading
from ldp_kmeans.server.pace import RoundClock
from ldp_kmeans.server.run_directory import RunDirectory


@dataclass(frozen=True, eq=False)
class OpenRound:
    index: int
    clock: RoundClock
    gathered: Gathered = field(default_factory=Gathered)
    reading: Reading = field(default_factory=Reading)
    quota_met_at: float | None = None

    def having(self, gathered: Gathered, more: Reading) -> "OpenRound":
        """With all that is `gathered` by now, after some `more` reading."""
        reading, met_at = self.reading + more, self.quota_met_at
        if met_at is None and gathered.reports >= self.clock.enough:
            met_at = reading.begun
        return OpenRound(self.index, self.clock, gathered, reading, met_at)

    def may_close(self, run: RunDirectory) -> bool:
        """Whether it is due, and all that had come by then has been read. Collectors are told."""
        # Devices could not deliver during an outage either, so the deadline gives that time back.
        lost = min(self.reading.outage, max(self.reading.begun - self.clock.published, 0))
        due_at = replace(self.clock, deadline=self.clock.deadline + lost).due_at(self.quota_met_at)
        due = self.reading.begun >= due_at
        handed_over = handover.step(run, self.index, due=due, reports=self.gathered.reports)
        if handed_over is None:
            return False
        return self.reading.finished >= max(handed_over, due_at if due else 0)
