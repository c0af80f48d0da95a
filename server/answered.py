"""The tickets that earlier rounds counted, so that each counts once in a run.

Only a run with a turnout needs them, since only there do two rounds ask the same ticket. A file
is named after its content, and counts once the state that closes its round names it.
"""

import hashlib

import numpy as np

from ldp_kmeans import storage
from ldp_kmeans.schemas.run_files import TICKETS, RunState, Tickets
from ldp_kmeans.server import intake
from ldp_kmeans.server.run_directory import RunDirectory

_FOLDER = "tickets"


def are_needed(run: RunDirectory, index: int) -> bool:
    """Whether a later round will ask the tickets of round `index` again."""
    return run.attendance.turnout is not None and index + 1 < len(run.expected_reports)


def keep(run: RunDirectory, index: int, tickets: np.ndarray) -> frozenset[str]:
    """Stores tickets that round `index` counts, and returns `Gathered.ticket_files` for them."""
    if not are_needed(run, index):
        return frozenset()
    names, shards = set(), intake.shard_of(tickets, run.shards)
    for shard in np.unique(shards):
        content = TICKETS.dumps(Tickets(np.sort(tickets[shards == shard])))
        name = f"{index:03d}-{shard:05d}-{hashlib.sha256(content).hexdigest()[:16]}.json"
        storage.write(run.file(_FOLDER, name), content)
        names.add(name)
    return frozenset(names)


def earlier(run: RunDirectory, state: RunState, shard: int) -> np.ndarray:
    """The tickets of one shard that the closed rounds counted."""
    names = (name for name in state.ticket_files if int(name.split("-")[1]) == shard)
    files = (run.file(_FOLDER, name) for name in names)
    kept = (TICKETS.loads(storage.read(file), file).tickets for file in files)
    return np.concatenate([np.empty(0, np.uint64), *kept])


def tidy(run: RunDirectory, state: RunState) -> None:
    """Deletes what rivals who lost, and jobs that died, stored for the closed rounds."""
    wanted = set(state.ticket_files)
    for entry in storage.list_files(run.file(_FOLDER)):
        if entry.name < f"{state.closed_rounds:03d}" and entry.name not in wanted:
            storage.delete(run.file(_FOLDER, entry.name))
