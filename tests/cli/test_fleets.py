"""Runs for fleets that come and go: turnout, pace, the end of a run, and the run after it."""

import json
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

from ldp_kmeans import Device, load_model, storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas import reports
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.server.closing import Gathered, close_round
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.server.succession import go_on
from tests import support
from tests.runs import dead_letters, finish, open_run, read_reports, respond
from tests.support import run as command

USERS = 10_000


def small_run(folder, *flags, **options):
    return open_run(folder, users=USERS, flags=("--rounds", 3, *flags), **options)


def closes(run, *flags):
    before = run.latest().closed_rounds
    assert command("advance", run.path, *flags) == 0
    return run.latest().closed_rounds > before


def age(file, seconds):
    os.utime(file, (time.time() - seconds,) * 2)


def status(run, capsys):
    capsys.readouterr()
    assert command("status", run.path, "--json") == 0
    return json.loads(capsys.readouterr().out)


def test_a_ticket_counts_once_in_a_run_even_if_a_liar_answers_every_round(tmp_path):
    run, sent = small_run(tmp_path, "--turnout", 0.5), []
    for index in range(3):
        (file,) = respond(run, "--turnout", 0.5)
        if sent:
            lies = np.concatenate([earlier[:100] for earlier in sent])
            lies["round"], lies["symbol"] = index, 0
            file.with_name(f"lies-{index}.avro").write_bytes(reports.file_bytes(lies))
        sent.append(read_reports(file))
        assert closes(run)
    tickets = np.concatenate(sent)["ticket"]
    assert load_model(run.path).users == len(tickets) == len(set(tickets)) > 0.75 * USERS
    assert dict(run.latest().uncounted) == {"duplicate": 300}


def test_a_round_waits_for_its_quota_or_its_deadline(tmp_path, capsys):
    run = small_run(tmp_path)
    sent = len(read_reports(*respond(run, "--dropout", 0.7)))
    assert not closes(run, "--quota", 0.9, "--deadline", "1h")
    assert f"has {sent:,} reports of the" in capsys.readouterr().err
    assert status(run, capsys)["counted_in_open_round"] == sent
    age(run.round_file(0), 3601)
    assert closes(run, "--quota", 0.9, "--deadline", "1h")
    respond(run)
    assert closes(run, "--quota", 0.9)

    report = json.loads(Path(finish(run).path, "report.json").read_text())
    assert report["turnout"]["low"] and report["turnout"]["reports"][0] == sent
    assert any("Turnout was low" in warning for warning in report["warnings"])


def test_a_run_that_ends_on_deadlines_without_a_report_has_failed(tmp_path):
    run = open_run(tmp_path, "one-round", USERS)
    age(run.round_file(0), 61)
    assert command("advance", run.path, "--deadline", 60) == 1


def test_a_round_stays_open_for_whole_periods(tmp_path, capsys):
    run = small_run(tmp_path, "--period", "1d")
    (file,) = respond(run)
    assert not closes(run)
    assert "stays open until" in capsys.readouterr().err
    age(run.round_file(0), 1.5 * 86400)
    assert not closes(run)  # its reports came in the second day, which has not ended
    age(file, 0.6 * 86400)
    assert closes(run)
    assert closes(run, "--force")


@pytest.mark.parametrize(
    "flags",
    [
        ("--turnout", 0),
        ("--turnout", 1.5),
        ("--turnout", "nan"),
        ("--period", 0),
        ("--period", "d"),
    ],
)
def test_a_fleet_that_makes_no_sense_is_refused(tmp_path, flags):
    request = ("--k", 2, "--epsilon", 1, "--users", 1000, "--radius", 1, "--columns", "a")
    assert command("open", tmp_path / "run", *request, *flags) == 2
    assert not (tmp_path / "run").exists()


def test_late_reports_show_while_the_round_stays_open(tmp_path, capsys):
    run = small_run(tmp_path)
    sent = len(read_reports(*respond(run)))
    late = shutil.copytree(run.reports_folder, tmp_path / "late")
    assert closes(run)
    shutil.move(late, run.reports_folder)
    assert not closes(run)
    assert f"Not counted: {sent:,} late." in capsys.readouterr().out
    assert status(run, capsys)["uncounted"] == {"late": sent}
    respond(run)
    assert closes(run)
    assert status(run, capsys)["uncounted"] == {"late": sent}


def test_a_file_that_cannot_be_read_now_is_counted_later(tmp_path, monkeypatch, capsys):
    run = small_run(tmp_path)
    (file,) = respond(run)
    open_file = storage.open_file

    def denied(path):
        if path == str(file):
            raise storage.StorageError(13, "Permission denied", path)
        return open_file(path)

    with monkeypatch.context() as patch:
        patch.setattr(storage, "open_file", denied)
        assert command("advance", run.path, "--force") == 1
    assert file.name in capsys.readouterr().err
    assert closes(run) and dead_letters(run) == []
    assert run.latest().progress.history[0].users == len(read_reports(file))


@pytest.mark.parametrize("protocol", ["adaptive", "one-round"])
def test_a_finished_run_costs_a_device_nothing(tmp_path, protocol):
    flags = ("--rounds", 2, "--turnout", 0.2) if protocol == "adaptive" else ()
    run = finish(open_run(tmp_path, protocol, USERS, flags=flags))
    served = run.served(run.latest())
    assert served == max(Path(run.path, "rounds").iterdir()).read_bytes()
    device = Device(tmp_path / "device", max_epsilon=0.5, budget=1)
    assert Parameters.from_bytes(served).finished
    assert device.respond(served, [1, 2]) is None and device.spent == 0
    support.write_table(tmp_path / "points.parquet", support.blobs(100))
    assert respond(run) == []


def test_a_one_round_run_asks_on_only_while_it_is_open_for_windows(tmp_path):
    run = open_run(tmp_path, "one-round", USERS)
    run.keep_open_for_windows(True)
    state, first = finish(run).latest(), Path(run.round_file(0)).read_bytes()
    for wanted in (True, False, True):
        run.keep_open_for_windows(wanted)
        newest = max(Path(run.path, "rounds").iterdir()).read_bytes()
        assert run.served(state) == newest and (newest == first) == wanted


def ids_by_place(folder, centers):
    model = load_model(folder)
    return model.cluster_ids[model.assign(centers)[0]].tolist()


def test_runs_follow_each_other_with_stable_ids(tmp_path):
    first = small_run(tmp_path, "--turnout", 1, "--period", "1h", "--objective", "median")
    assert command("open", tmp_path / "second", "--after", first.path) == 2
    ids = ids_by_place(finish(first).path, support.CENTERS)

    assert command("open", tmp_path / "second", "--after", first.path, "--epsilon", 5) == 0
    second = RunDirectory.load(str(tmp_path / "second"))
    asked = second.settings
    assert (asked.epsilon, asked.rounds, asked.objective, len(asked.start.centers)) == (
        5,
        3,
        "median",
        3,
    )
    assert second.attendance == first.attendance and asked.public_seed != first.settings.public_seed
    shutil.rmtree(first.path)
    moved = support.CENTERS + np.array([[0, 0], [5, 0], [0, 0]])
    support.write_table(tmp_path / "points.parquet", support.blobs(USERS, centers=moved[::-1]))
    assert ids_by_place(finish(second).path, moved) == ids
    changes = json.loads(Path(second.path, "changes.json").read_text())
    assert changes["compared_with"] == first.run
    assert {c["cluster_id"]: c["status"] for c in changes["changes"]}[ids[1]] == "moved"

    # A run that nobody answered retires no id, and one that lacks a cluster does so only for now.
    third = go_on(second, str(tmp_path / "third"))
    assert go_on(second, third.path).run == third.run
    while third.latest().progress.round:
        close_round(third, third.latest(), Gathered())
    assert command("open", tmp_path / "fourth", "--after", third.path, "--k", 2) == 0
    support.write_table(tmp_path / "points.parquet", support.blobs(USERS, centers=moved[:2]))
    fourth = finish(RunDirectory.load(str(tmp_path / "fourth")))
    assert command("open", tmp_path / "fifth", "--after", fourth.path, "--k", 3) == 0
    support.write_table(tmp_path / "points.parquet", support.blobs(USERS, centers=moved))
    assert ids_by_place(finish(RunDirectory.load(str(tmp_path / "fifth"))).path, moved) == ids
    with pytest.raises(InputError, match="already holds"):
        go_on(second, str(tmp_path / "fourth"))
