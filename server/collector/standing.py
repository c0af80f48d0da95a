"""Where a collector's run stands, for the status page and the metrics."""

from dataclasses import dataclass

from ldp_kmeans.protocols.model import Model
from ldp_kmeans.schemas.run_files import RunState
from ldp_kmeans.server import results
from ldp_kmeans.server.run_directory import RunDirectory


@dataclass(frozen=True, eq=False)
class Standing:
    run: RunDirectory
    state: RunState
    closing: bool
    needs_pass: bool
    problems: list[str]
    count: int = 0  # of the open round's reports, when a job last made one
    counted_at: float | None = None  # times are in seconds since the epoch
    feed_is_failing: bool = False
    next_run_at: float | None = None

    @property
    def is_open(self) -> bool:
        return self.state.progress.round is not None

    @property
    def reports(self) -> list[int]:
        """Those that count, for each closed round and then for the open one so far."""
        return [record.users for record in self.state.progress.history] + [
            self.count
        ] * self.is_open

    def result(self) -> Model | None:
        """This run's or, until it has one, that of the run before."""
        if results.is_finished(self.run.path):
            return results.load_model(self.run.path)
        return self.run.lineage.model if self.run.lineage else None
