"""The runs that follow one another under a collector: FOLDER/000001, FOLDER/000002 and so on."""

import math
import time
from dataclasses import dataclass

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.server import results, succession
from ldp_kmeans.server.run_directory import RunDirectory


@dataclass(frozen=True)
class Series:
    folder: str
    every: float  # the least number of seconds from one run's opening to the next's

    def __post_init__(self) -> None:
        if not 0 <= self.every < math.inf:
            raise InputError("the time between two runs must be 0 or more, and finite")

    def resume(self, first: RunDirectory) -> RunDirectory:
        """The newest run so far. Those between it and `first` may have been deleted."""
        storage.check_writable(self.folder)
        names = (entry.name.partition("/") for entry in storage.list_files(self.folder))
        numbers = [int(name) for name, _, rest in names if rest == "run.json" and name.isdecimal()]
        if 1 in numbers:
            lineage = RunDirectory.load(self._path(1)).lineage
            if self._number(first) == 0 and (lineage is None or lineage.after != first.run):
                raise InputError(f"{self.folder} holds runs that do not follow {first.path}")
        return RunDirectory.load(self._path(max(numbers))) if numbers else first

    def opens_at(self, run: RunDirectory) -> float:
        """When the run after `run` may open, in seconds since the epoch."""
        return run.published_at(0) + self.every

    def after(self, run: RunDirectory) -> RunDirectory | None:
        """The next run, if it is time for it or another collector has thought so."""
        if not results.is_finished(run.path):
            return None
        path = self._path(self._number(run) + 1)
        if time.time() < self.opens_at(run) and not storage.exists(storage.join(path, "run.json")):
            return None
        return succession.go_on(run, path)

    def _number(self, run: RunDirectory) -> int:
        name = run.path.rstrip("/").rpartition("/")[2]
        return int(name) if name.isdecimal() and run.path == self._path(int(name)) else 0

    def _path(self, number: int) -> str:
        return storage.join(storage.absolute(self.folder), f"{number:06d}")
