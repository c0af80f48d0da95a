"""Uses every name and argument that version 0.1.0 documented. Run it in an empty folder."""

import contextlib
import io
import json
import pickle
from pathlib import Path

import apache_beam as beam
import numpy as np
import pandas as pd

import ldp_kmeans
from ldp_kmeans import (
    Device,
    Domain,
    InputError,
    LocalKMeans,
    LocalKMedians,
    Model,
    Refusal,
    Settings,
    load_model,
    save_model,
)
from ldp_kmeans.cli.main import main
from ldp_kmeans.transforms import (
    Enroll,
    FirstRound,
    PrivateClusters,
    RunRound,
    SplitCohorts,
    ToModel,
)

USERS, BOUNDS = 12_000, {"east": [-10, 10], "north": [-10, 10]}
TRUTH = np.array([[-6.0, 2.0], [5.0, 6.0]])
X = TRUTH[np.arange(USERS) % 2] + np.random.default_rng(0).normal(0, 0.3, (USERS, 2))
FRAME = pd.DataFrame({"east": X[:, 0], "north": X[:, 1], "device": np.arange(USERS)})


def finds_the_truth(centers):
    return np.linalg.norm(TRUTH[:, None] - centers, axis=2).min(axis=1).max() < 1.5


def raises(error, action):
    try:
        action()
    except error:
        return True
    return False


def command(line, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(line.split()) == status, line
    return printed.getvalue()


def estimators():
    assert ldp_kmeans.__version__ and issubclass(InputError, ValueError)
    defaults = {
        **{"n_clusters": 8, "epsilon": 1, "bounds": None, "radius": None, "scale": "raw"},
        **{"protocol": "adaptive", "init": None, "refine": 0, "accounting": "cohorts"},
        **{"delta": 0, "random_state": None},
    }
    assert defaults.items() <= LocalKMeans().get_params().items()
    assert raises(InputError, lambda: LocalKMeans(2).fit(X))

    means = LocalKMeans(2, epsilon=6, bounds=(-10, 10), random_state=1).fit(X, None)
    assert finds_the_truth(means.cluster_centers_) and means.n_features_in_ == 2
    assert means.cluster_sizes_.shape == means.cluster_size_errors_.shape == (2,)
    assert means.confidence_radii_.shape == means.cluster_ids_.shape == (2,)
    assert np.array_equal(means.predict(X), means.fit_predict(X))
    assert means.transform(X).shape == means.fit_transform(X).shape == (USERS, 2)
    assert means.score(X) < 0 and means.predict([[np.nan, 0]]).tolist() == [-1]
    assert np.array_equal(pickle.loads(pickle.dumps(means)).predict(X), means.predict(X))

    medians = LocalKMedians(n_clusters=2, epsilon=6, bounds=BOUNDS, scale="bounds", random_state=1)
    medians.fit(FRAME, user_ids=FRAME["device"]).set_output(transform="pandas")
    assert list(medians.feature_names_in_) == list(BOUNDS)
    assert list(medians.transform(FRAME).columns) == list(medians.get_feature_names_out())

    paper = {"protocol": "weighted-centers", "radius": 15}
    for options in (
        {"bounds": ([-10, -9], [10, 9]), "init": means.model_},
        {"radius": 15, "init": TRUTH},
        {"radius": 15, "protocol": "one-round"},
        {**paper, "refine": 2},
    ):
        fitted = LocalKMeans(2, epsilon=8, random_state=1, **options).fit(X)
        assert finds_the_truth(fitted.cluster_centers_), options
    composed = LocalKMeans(2, accounting="composed", delta=1e-9, **paper).fit(X[:500])
    assert composed.model_.guarantee.delta == 1e-9

    means.save("saved")
    save_model(load_model("saved"), "copy.avro")
    assert np.array_equal(LocalKMeans.load("copy.avro").cluster_centers_, means.cluster_centers_)


def models():
    model = load_model("saved/model.avro")
    assert isinstance(model, Model) and finds_the_truth(model.centers)
    for name in ("cluster_ids", "sizes", "size_errors", "confidence_radii", "errors", "radii"):
        assert getattr(model, name).shape == (2,)
    promise, domain = model.guarantee, model.domain
    assert (promise.epsilon, promise.delta, promise.accounting) == (6, 0, "cohorts")
    assert (promise.private, promise.unit) == (False, "row")
    assert (domain.columns, domain.low, domain.high) == (("x0", "x1"), (-10, -10), (10, 10))
    assert (domain.scale, domain.radius) == ("raw", None)
    assert (model.objective, model.protocol, model.users) == ("means", "adaptive", USERS)
    assert model.rounds and "NOT PRIVATE" in model.warnings[0]
    nearest, distances = model.assign(TRUTH)
    assert sorted(nearest) == [0, 1] and distances.max() < 1.5


def transforms():
    ball = Domain.ball(["x0", "x1"], 15)
    start = load_model("saved").as_start(ball)
    Settings(domain=ball, k=2, epsilon=4, users=USERS, objective="median", start=start, seed=1)
    paper = {"protocol": "weighted-centers", "accounting": "composed", "delta": 1e-9, "refine": 0}
    Settings(domain=ball, k=2, epsilon=4, users=USERS, **paper)

    domain = Domain.box(BOUNDS, scale="raw")
    settings = Settings(domain=domain, k=2, epsilon=8, users=USERS, protocol="one-round")
    points = [X[2:], X[0].tolist(), dict(zip(BOUNDS, X[1].tolist()))]
    with beam.Pipeline("FnApiRunner") as pipeline:
        users = pipeline | beam.Create(points) | Enroll(domain)
        model = users | PrivateClusters(settings, unit="user-id")
        _ = model | "Save whole" >> beam.Map(save_model, "whole")
        progress = pipeline | FirstRound(settings)
        for number, cohort in enumerate(users | SplitCohorts(settings)):
            progress = (cohort, progress) | f"Round {number}" >> RunRound(settings)
        _ = progress | ToModel(settings, unit="row") | "Save" >> beam.Map(save_model, "stepwise")
    for model in map(load_model, ("whole", "stepwise")):
        assert model.users == USERS and finds_the_truth(model.centers)


def commands():
    Path("bounds.json").write_text(json.dumps(BOUNDS))
    FRAME.to_csv("visits.txt", sep=";", decimal=",", index=False, encoding="cp1252")
    table = "visits.txt --format csv --encoding cp1252 --delimiter ; --decimal , --header"
    quick = "--k 2 --epsilon 8 --bounds bounds.json --protocol one-round"

    plan = command(
        "plan --users 9000 --dim 2 --k 2 --epsilon 4 --error 0.1 --cluster-radius 0.05 --json"
    )
    keys = {"rounds", "smallest_cluster", "center_error", "hopeless", "users_needed"}
    assert keys | {"epsilon_needed", "wanted_error"} <= json.loads(plan).keys()

    command(f"fit {table} {quick} --user-id device --users {USERS} --scale bounds --output out")
    centers, report = (
        pd.read_csv("out/centers.csv"),
        json.loads(Path("out/report.json").read_text()),
    )
    assert list(centers) == ["cluster_id", "east", "north", "cluster_size"]
    assert finds_the_truth(centers[list(BOUNDS)].to_numpy()) and Path("out/report.html").exists()
    assert (report["version"], report["users"], report["guarantee"]["epsilon"]) == (1, USERS, 8)
    assert {"settings", "warnings", "clusters", "rounds"} <= report.keys()
    ball = "--radius 15 --columns east,north --objective median --init out --seed 1"
    command(f"fit visits.txt --k 2 --epsilon 6 {ball} --output warm --runner DirectRunner")
    assert finds_the_truth(load_model("warm").centers)
    command(f"fit absent.csv {quick} --output out", status=2)

    command(f"predict out {table} --user-id device --output labels.csv")
    assert list(pd.read_csv("labels.csv")) == ["row", "device", "cluster_id"]
    score = json.loads(command(f"score out {table}"))
    assert {"rows", "cost", "objective", "scale", "unusable_rows"} <= score.keys()

    Path("night.toml").write_text('version = 1\nstate = "state"\nuser_id = "device"\nrotate = 2\n')
    night = f"nightly {table} {quick} --config night.toml --delta-budget 0 --date"
    command(f"{night} 2026-03-01 --budget 8")
    command(f"{night} 2026-03-03 --budget 8", status=2)
    command(f"{night} 2026-03-03 --budget 16 --raise-budget-on 2026-03-03")
    assert json.loads(Path("state/2026-03-03/changes.json").read_text())["changes"]

    command(f"open run {quick} --users {USERS}")
    command(f"respond run {table} --dropout 0.1")
    command("advance run --force")
    assert json.loads(command("status run --json"))["finished"]
    command("stream run --window 1 --quota 0.5 --deadline 5 --until-finished")
    assert finds_the_truth(load_model("run").centers)
    command("audit run --trials 2000 --seed 1")


def devices():
    published = Path("run/rounds/000.json").read_bytes()
    device = Device("memory.sqlite", max_epsilon=8, budget=20, max_parameter_bytes=1 << 20)
    report = device.respond(published, {"east": 1, "north": 2})
    assert 19 <= len(report) <= 24 and device.spent == 8
    assert device.respond(published.decode(), [3, 4]) == device.respond(published, None) == report
    strict = Device(memory=Path("strict.sqlite"), max_epsilon=1, budget=20)
    assert raises(Refusal, lambda: strict.respond(parameters=published, point=[0, 0]))


for part in (estimators, models, transforms, commands, devices):
    part()
