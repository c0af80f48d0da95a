"""Driving a run directory from tests."""

import json
from pathlib import Path

from ldp_kmeans.mechanisms.oracle import add_tallies
from ldp_kmeans.schemas import reports
from ldp_kmeans.server import intake
from ldp_kmeans.server.closing import Gathered, close_round
from ldp_kmeans.server.run_directory import RunDirectory
from tests import support


def open_run(folder, protocol="adaptive", users=30_000, name="run", seed=1, flags=()):
    """Opens FOLDER/NAME, and writes FOLDER/points.parquet for its devices."""
    support.write_table(Path(folder, "points.parquet"), support.blobs(users))
    flags = ("--k", 3, "--epsilon", 4, "--users", users, "--protocol", protocol, *flags)
    flags += ("--seed", seed) * (seed is not None)
    bounds = support.write_bounds(folder)
    assert support.run("open", Path(folder, name), "--bounds", bounds, *flags) == 0
    return RunDirectory.load(str(Path(folder, name)))


def respond(run, *flags):
    """The report files that this adds."""
    folder = Path(run.reports_folder)
    before = set(folder.glob("*.avro"))
    assert support.run("respond", run.path, Path(run.path).parent / "points.parquet", *flags) == 0
    return sorted(set(folder.glob("*.avro")) - before)


def finish(run):
    """Answers and closes every round, without the second or so that each Beam job takes."""
    state = run.latest()
    while state.progress.round:
        sent = map(read_reports, respond(run))
        tallies = add_tallies(
            pair for part in sent for pair in intake.tally(part, run.asking(state))
        )
        state = close_round(run, state, Gathered(tallies))
    return run


def read_reports(path):
    with open(path, "rb") as stream:
        return reports.read_file(stream)


def dead_letters(run):
    files = Path(run.dead_letter_folder).glob("*.jsonl")
    return [json.loads(line) for file in files for line in file.read_text().splitlines()]
