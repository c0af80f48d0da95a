"""The devices that `respond` plays."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from ldp_kmeans.fleet_memory import FleetMemory
from ldp_kmeans.mechanisms import public
from ldp_kmeans.schemas import reports
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.tables.user_keys import keys_of
from tests import support
from tests.runs import open_run, read_reports, respond

RELEASED = Path(__file__).parents[1] / "released" / "0.1.0"
WHO = ("--user-id", "who")


def write_users(folder, users):
    support.write_table(folder / "points.parquet", support.blobs(users), who=np.arange(users))


def test_a_user_draws_one_report_however_the_table_changes(tmp_path):
    run, drawn = open_run(tmp_path, "one-round", 100, seed=None), []
    for users in (100, 101, 50, 103):
        write_users(tmp_path, users)
        drawn.append(sum(len(read_reports(file)) for file in respond(run, *WHO)))
    assert drawn == [100, 1, 0, 2]

    before = {file: file.read_bytes() for file in Path(run.reports_folder).iterdir()}
    shutil.rmtree(run.reports_folder)
    assert {file: file.read_bytes() for file in respond(run, *WHO)} == before


def test_of_two_tables_that_answer_at_once_one_draws_for_a_shared_user(tmp_path):
    run = open_run(tmp_path, "one-round", 100)
    first, second = FleetMemory(run, 0), FleetMemory(run, 0)
    assert first.remember(reports.make_reports(run.run, 0, np.arange(5), np.zeros(5))) == (5, 0)
    assert second.remember(reports.make_reports(run.run, 0, np.arange(3, 9), np.ones(6))) == (4, 2)
    kept = np.concatenate([read_reports(file) for file in second.to_deliver])
    assert kept["symbol"].tolist() == [0] * 5 + [1] * 4


def unmixed(words):
    for shift, factor in ((31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1)):
        words = words ^ words >> np.uint64(shift) ^ words >> np.uint64(2 * shift)
        words = words * np.uint64(pow(factor, -1, 1 << 64))
    return words


def test_one_known_user_does_not_give_the_other_ids_away(tmp_path):
    run = open_run(tmp_path, "one-round", 100, seed=None)
    write_users(tmp_path, 50)
    tickets = read_reports(*respond(run, *WHO))["ticket"]
    keys = keys_of(pa.array([str(user) for user in range(50)]))

    def recovered(tickets):
        guesses = unmixed(tickets)[:, None] ^ unmixed(tickets) ^ keys[0]
        return np.isin(guesses, keys).sum(axis=1).max()

    assert recovered(public.keys_for(12345, keys)) == 50
    assert recovered(tickets) == 1


@pytest.mark.parametrize("protocol", ["adaptive", "weighted-centers"])
def test_a_run_that_the_first_release_began_to_answer_keeps_its_tickets(tmp_path, protocol):
    run = RunDirectory.load(str(shutil.copytree(RELEASED / f"run-{protocol}", tmp_path / "run")))
    support.write_table(tmp_path / "points.parquet", support.blobs(30_000))
    assert respond(run) == []
