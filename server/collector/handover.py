"""How the job takes a round from the collectors, so that no acknowledged report comes too late.

    ending      Collectors stop handing the round out. Devices that hold it may still answer.
    sealed      After a grace, collectors stop acknowledging.
    collected   The journals have been moved to reports/. The job reads to the end, and closes.

A collector looks for the seal after it has stored a report, and before it acknowledges it. If there
is none, the report was stored before the seal, and so before the job's last read. Each step is a
file that is written once, so any process can take the next one, after any crash.
"""

import time

from ldp_kmeans import storage
from ldp_kmeans.schemas.collector_files import STAMP, Stamp
from ldp_kmeans.schemas.run_files import Count
from ldp_kmeans.server import counts
from ldp_kmeans.server.collector import journal
from ldp_kmeans.server.run_directory import RunDirectory

GRACE_SECONDS = 3.0  # a collector sees the end within one, and a device answers within two more


def announce(run: RunDirectory) -> None:
    """Tells the job that this run has collectors."""
    _stamp(run.file("collector", "served.json"))


def is_served(run: RunDirectory) -> bool:
    return storage.exists(run.file("collector", "served.json"))


def has_begun(run: RunDirectory, index: int) -> bool:
    return storage.exists(_step_file(run, index, "ending"))


def is_sealed(run: RunDirectory, index: int) -> bool:
    return storage.exists(_step_file(run, index, "sealed"))


def step(run: RunDirectory, index: int, *, due: bool, reports: int) -> float | None:
    """For a job that calls again and again while a round is open, with its count of `reports`.

    Returns None while the round must stay open. After that, returns the time since which every
    acknowledged report is in the feed.
    """
    if not is_served(run):
        return 0.0 if due else None
    counts.keep(run, Count(index, reports))  # for the status page, and as a sign of life
    if not (due or has_begun(run, index)) or _grace_left(run, index):
        return None
    return _seal(run, index)


def finish(run: RunDirectory, index: int) -> None:
    """For a job that runs once: returns when every acknowledged report is in the feed."""
    time.sleep(_grace_left(run, index))
    _seal(run, index)


def collect(run: RunDirectory) -> None:
    """Moves all that is in journals to reports/."""
    journal.claim(run)
    journal.publish_claimed(run)


def _grace_left(run: RunDirectory, index: int) -> float:
    ended = _stamp(_step_file(run, index, "ending"))
    return min(max(ended + GRACE_SECONDS - time.time(), 0), GRACE_SECONDS)


def _seal(run: RunDirectory, index: int) -> float:
    collected = _step_file(run, index, "collected")
    if not storage.exists(collected):
        _stamp(_step_file(run, index, "sealed"))
        collect(run)
    return _stamp(collected)


def _step_file(run: RunDirectory, index: int, name: str) -> str:
    return run.file("collector", "handover", f"{index:03d}-{name}.json")


def _stamp(file: str) -> float:
    """The time at which `file` was first written, which may be now."""
    if storage.exists(file):
        return STAMP.loads(storage.read(file), file).time
    return STAMP.loads(storage.write_once(file, STAMP.dumps(Stamp(time.time()))), file).time
