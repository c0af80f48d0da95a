"""One run after another: a warm start, stable cluster ids, and changes.json."""

from dataclasses import replace

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.coins import derive_seed
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.settings import EDITION, Settings
from ldp_kmeans.schemas.run_files import Attendance, Lineage
from ldp_kmeans.server import results
from ldp_kmeans.server.compared_clusters import comparable
from ldp_kmeans.server.lineage import continued
from ldp_kmeans.server.run_directory import RunDirectory


def open_after(
    earlier: RunDirectory,
    path: str,
    settings: Settings | None = None,
    attendance: Attendance | None = None,
) -> RunDirectory:
    """Opens the run that follows a finished one, by default with the same settings."""
    if not results.is_finished(earlier.path):
        raise InputError(f"{earlier.path} has not finished, so no run can start from it yet")
    lineage, settings = _lineage(earlier), settings or next_settings(earlier)
    warm = settings.protocol == "adaptive" and settings.start is None
    if warm and comparable(lineage.model, settings.domain):
        settings = replace(settings, start=lineage.model.as_start(settings.domain))
    return RunDirectory.create(path, settings, attendance or earlier.attendance, lineage)


def go_on(earlier: RunDirectory, path: str) -> RunDirectory:
    """The run after `earlier`, with its first round published.

    Any number of callers may ask at once, and again after a kill: all get the same run.
    """
    try:
        run = open_after(earlier, path)
    except InputError:
        if not storage.exists(storage.join(path, "run.json")):
            raise
        run = RunDirectory.load(path)
        if run.lineage is None or run.lineage.after != earlier.run:
            raise
    state = run.latest()
    if state.progress.round:
        run.publish(state)
    return run


def next_settings(earlier: RunDirectory) -> Settings:
    """The same request, with the server's choices and an experiment's noise drawn afresh."""
    seed = earlier.settings.seed
    seed = None if seed is None else derive_seed(seed, "the next run") % 2**31
    return replace(earlier.settings, start=None, seed=seed, public_seed=-1, edition=EDITION)


def _lineage(earlier: RunDirectory) -> Lineage:
    marks = earlier.seen_marks(earlier.latest())
    offsets = tuple(sorted(mark for mark in marks if mark.startswith("kafka://")))
    return continued(earlier.lineage, earlier.run, results.load_model(earlier.path), offsets)
