"""Files that released versions wrote must keep working. Add a folder for each; never edit one."""

import argparse
import importlib
import json
import pickle
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from ldp_kmeans import Device, LocalKMeans, load_model
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.server.run_directory import RunDirectory
from tests import support
from tests.runs import dead_letters, respond

FIRST = Path(__file__).parent / "released" / "0.1.0"
SECOND = FIRST.with_name("0.2.0")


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


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore:NOT PRIVATE", "ignore:X does not have valid feature names")
def test_pickled_estimators_predict_save_and_fit_again(tmp_path):
    held, points = pickle.loads((FIRST / "estimators.pickle").read_bytes()), support.blobs(30_000)
    for estimator in (held["means"], held["medians"]):
        assert np.bincount(estimator.predict(points)).tolist() == [10_000] * 3
        estimator.save(tmp_path)
        model = load_model(tmp_path)
        assert np.array_equal(model.centers, estimator.cluster_centers_)
        assert model.guarantee == estimator.model_.guarantee and model.guarantee.central is None
        again = clone(estimator).set_params(random_state=1).fit(points)
        assert support.worst_miss(again.cluster_centers_) < 1
    assert held["unfitted"].get_params() == LocalKMeans(3, bounds=support.BOUNDS).get_params()
    settings = replace(held["settings"], seed=1)
    finished = run_on_points(protocol_for(settings), settings.domain.embed(points).points)
    assert support.worst_miss(model_of(settings, finished).centers) < 1


@pytest.mark.filterwarnings("ignore")
def test_a_program_that_uses_everything_documented_still_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FIRST / "program.py"))
    assert Path("memory.sqlite").exists()  # of its last part


@pytest.mark.parametrize("version", [FIRST, SECOND], ids=lambda folder: folder.name)
def test_every_flag_is_still_there_and_no_more_are_required(version):
    for name, released in json.loads((version / "flags.json").read_text()).items():
        parser = argparse.ArgumentParser()
        importlib.import_module(f"ldp_kmeans.cli.commands.{name}").add_arguments(parser)
        actions = {flag: action for action in parser._actions for flag in action.option_strings}
        assert released.keys() <= actions.keys(), name
        required = {flag for flag, action in actions.items() if action.required}
        assert all(released.get(flag) == "required" for flag in required), name


@pytest.mark.parametrize("name", ["run-adaptive", "run-fleet", "run-wide"])
def test_a_run_of_the_second_version_is_finished(tmp_path, name):
    folder = shutil.copytree(SECOND / name, tmp_path / name)
    run, wide = RunDirectory.load(str(folder)), name == "run-wide"
    points = support.wide_blobs(6000) if wide else support.blobs(30_000)
    pd.DataFrame(points, columns=run.settings.domain.columns).to_parquet(
        tmp_path / "points.parquet"
    )
    while run.latest().progress.round:
        respond(run)
        assert support.run("advance", folder, "--force") == 0
    truth, limit = (np.eye(64)[:3], 0.5) if wide else (support.CENTERS, 2)
    assert support.worst_miss(load_model(folder).centers, truth) < limit


def test_a_central_budget_of_the_second_version_still_counts(stored):
    state = shutil.copytree(SECOND / "nightly", stored / "second")
    assert load_model(state / "2026-03-01").guarantee.central.delta == 1e-6
    flags = ("--k", 3, "--epsilon", 4, "--rounds", 1, "--bounds", support.write_bounds(stored))
    budget = ("--state", state, "--central-budget", 0.56, "--central-delta", 1e-6)
    night = ("nightly", stored / "points.parquet", *flags, *budget)
    assert [support.run(*night, "--date", f"2026-03-0{day}") for day in (2, 3)] == [0, 2]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_models_and_a_memory_of_the_second_version_open_whole(tmp_path):
    held = pickle.loads((SECOND / "estimators.pickle").read_bytes())
    assert held["means"].model_.guarantee.central.epsilon <= 1 < held["means"].budget.spent
    cosine = LocalKMeans.load(SECOND / "cosine.avro")
    assert np.array_equal(cosine.cluster_centers_, held["cosine"].cluster_centers_)
    assert np.bincount(cosine.predict(50 * support.wide_blobs(30))).tolist() == [10] * 3
    device = Device(shutil.copy(SECOND / "device.sqlite", tmp_path), max_epsilon=4, budget=4)
    report = device.respond((SECOND / "run-fleet/rounds/000.json").read_bytes(), None)
    assert (report.hex(), device.spent) == ("026100f55c90af4db80006361949c4e0347a18", 4)
