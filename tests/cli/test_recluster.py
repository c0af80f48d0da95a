import json
from pathlib import Path

import numpy as np
import pytest

from ldp_kmeans import load_model, save_model
from ldp_kmeans.cli.html import render
from tests import support
from tests.cli.handmade import model_with
from tests.support import run

CORNERS = np.array([[-6, -6], [6, -6], [0, 7]])
MODEL = model_with([*(CORNERS + 0.3), *(CORNERS - 0.3)], sizes=np.full(6, 3000))


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_model(MODEL, "six")


def test_it_suggests_a_k_and_writes_a_whole_result(capsys):
    assert run("recluster", "six") == 0
    assert "Suggested: --k 3" in capsys.readouterr().out
    assert "Suggested: k = 3" in render(MODEL).decode()
    assert run("recluster", "six/model.avro", "--k", 3, "--output", "three") == 0
    assert support.worst_miss(support.read_centers("three")[1][:, 1:3], CORNERS) < 1e-9
    report = json.loads(Path("three/report.json").read_text())
    assert (report["settings"]["k"], report["guarantee"]["epsilon"]) == (3, 2)
    assert load_model("three").users == MODEL.users and Path("three/report.html").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--k", 7), "found 6 clusters"),
        (("--k", 0), "k must be"),
        (("--output", "x"), "needs --k"),
        (("--k", 2, "--output", "link"), "replace the model"),
    ],
)
def test_refusals(capsys, flags, words):
    Path("link").symlink_to("six")
    assert run("recluster", "six", *flags) == 2 and words in capsys.readouterr().err
    assert len(load_model("six").centers) == 6
