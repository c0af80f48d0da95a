"""Counting what has come for a round, and keeping the count while the round stays open."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from ldp_kmeans import storage
from ldp_kmeans.schemas.run_files import COUNT, Count, RunState
from ldp_kmeans.server.run_directory import DUPLICATE, RunDirectory

_FILE = "last-count.json"


class Arrival(NamedTuple):
    """One report file, sifted."""

    time: float
    valid: int  # reports for the open round, copies included
    uncounted: Counter[str]


def count_of(state: RunState, arrivals: Iterable[Arrival], reports: int, enough: int) -> Count:
    """`reports` are the distinct ones. Copies are taken to have come evenly among them."""
    arrivals = sorted(arrivals, key=lambda arrival: arrival.time)
    valid = sum(arrival.valid for arrival in arrivals)
    uncounted, so_far, met_at = Counter({DUPLICATE: valid - reports}), 0, None
    for arrival in arrivals:
        uncounted += arrival.uncounted
        so_far += arrival.valid
        if met_at is None and reports >= enough and so_far * reports >= enough * valid:
            met_at = arrival.time
    return Count(state.closed_rounds, reports, tuple(sorted((+uncounted).items())), met_at)


def keep(run: RunDirectory, count: Count) -> None:
    storage.write(run.file(_FILE), COUNT.dumps(count))


def last(run: RunDirectory, state: RunState) -> Count:
    """The latest count since the last round closed, which is of nothing if none was made."""
    file = run.file(_FILE)
    count = COUNT.loads(storage.read(file), file) if storage.exists(file) else None
    is_current = count and count.closed_rounds == state.closed_rounds
    return count if count and is_current else Count(state.closed_rounds)


def kept_at(run: RunDirectory) -> float | None:
    """When a job last counted, in seconds since the epoch."""
    file = run.file(_FILE)
    return storage.stat(file).modified if storage.exists(file) else None
