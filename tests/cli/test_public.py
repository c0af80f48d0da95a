"""Cosine distance and public samples, through the command and the estimators."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ldp_kmeans import InputError, LocalKMeans, load_model
from tests.support import run

TOPICS = np.eye(6)[:3]
NAMES = ["<b>alarms</b>", "=music\x1b[31m", "weather"]


def vectors(rows, seed):
    rng = np.random.default_rng(seed)
    directions = TOPICS[np.arange(rows) % 3] + rng.normal(0, 0.05, (rows, 6))
    return pd.DataFrame({"v": list(directions * rng.uniform(0.1, 50, (rows, 1)))})


def test_clusters_are_described_by_public_labels_that_stay_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    vectors(12_000, 0).to_parquet("users.parquet")
    vectors(90, 1).assign(text=NAMES * 30).to_parquet("public.parquet")
    flags = ("--k", 3, "--epsilon", 6, "--metric", "cosine", "--rounds", 3, "--seed", 1)
    public = ("--public", "public.parquet", "--public-label", "text")
    assert run("fit", "users.parquet", *flags, *public, "--output", "out") == 0
    model, report = load_model("out"), json.loads(Path("out/report.json").read_text())
    assert model.domain.metric == "cosine" and report["layout"] == {"columns": "inferred"}
    nearest = [NAMES[topic] for topic in model.centers.argmax(axis=1)]
    assert [labels[0] for labels in model.examples] == nearest and set(nearest) == set(NAMES)
    assert [cluster["examples"][0] for cluster in report["clusters"]] == nearest
    told, page = capsys.readouterr(), Path("out/report.html").read_text()
    assert "weather" in told.out and "v_0" not in told.out and "clipped" not in told.err
    assert "&lt;b&gt;alarms" in page and "<b>" not in page and "\x1b" not in page + told.out


@pytest.mark.filterwarnings("ignore:NOT PRIVATE")
def test_an_estimator_keeps_its_metric(tmp_path):
    users = vectors(12_000, 0)
    options = {"epsilon": 6, "metric": "cosine", "random_state": 1}
    fitted = LocalKMeans(3, public=vectors(90, 1), **options).fit(users)
    assert np.bincount(fitted.predict(users)).tolist() == [4000] * 3
    fitted.save(tmp_path)
    loaded = LocalKMeans.load(tmp_path)
    assert (loaded.metric, loaded.radius, loaded.bounds) == ("cosine", None, None)
    assert loaded.transform(users).min(axis=1).max() < 0.5
    with pytest.raises(InputError, match=r"public: .*6 columns"):
        LocalKMeans(3, public=np.ones((5, 4)), **options).fit(users)
