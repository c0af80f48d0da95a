"""Files that released versions wrote must keep working. Add a folder for each; never edit one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ldp_kmeans import Device, load_model
from ldp_kmeans.server.run_directory import RunDirectory
from tests import support
from tests.runs import dead_letters, respond

FIRST = Path(__file__).parent / "released" / "0.1.0"


@pytest.fixture
def stored(tmp_path):
    folder = shutil.copytree(FIRST, tmp_path / "stored")
    support.write_table(folder / "points.parquet", support.blobs(30_000))
    return folder


@pytest.mark.parametrize("protocol", ["adaptive", "weighted-centers", "one-round"])
def test_a_run_left_midway_is_finished(stored, protocol):
    run = RunDirectory.load(str(stored / f"run-{protocol}"))
    assert support.run("advance", run.path) == 0
    while run.latest().progress.round:
        respond(run)
        assert support.run("advance", run.path, "--force") == 0
    model = load_model(run.path)
    assert model.users == pytest.approx(30_000, rel=0.02) and dead_letters(run) == []
    assert support.worst_miss(model.centers) < 5


def test_a_model_opens_whole(stored):
    night = stored / "nightly" / "2026-03-01"
    model, report = load_model(night), json.loads((night / "report.json").read_text())
    assert np.array_equal(model.centers, support.read_centers(night)[1][:, 1:3])
    assert model.errors.tolist() == [cluster["center_error"] for cluster in report["clusters"]]
    assert [step.users for step in model.rounds] == [step["users"] for step in report["rounds"]]


def test_a_ledger_still_counts_what_was_spent(stored):
    flags = ("--k", 3, "--epsilon", 4, "--bounds", support.write_bounds(stored), "--seed", 1)
    night = ("nightly", stored / "points.parquet", *flags, "--state", stored / "nightly")
    codes = [support.run(*night, "--budget", 8, "--date", f"2026-03-0{day}") for day in (1, 2, 3)]
    assert codes == [0, 0, 2]


def test_a_device_remembers_its_answer(stored):
    device = Device(stored / "device.sqlite", max_epsilon=4, budget=4)
    published = (stored / "run-one-round/rounds/000.json").read_bytes()
    assert device.respond(published, [0, 0]).hex() == "02baa9b11cb6e50f220035a61ed9d377d81110"
    assert device.spent == 4
