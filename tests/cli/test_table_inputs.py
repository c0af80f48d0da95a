import json
import os
from argparse import Namespace

import pytest

from ldp_kmeans import Domain
from ldp_kmeans.cli import public_inputs
from ldp_kmeans.mechanisms.errors import InputError
from tests.support import run
from tests.tables.helpers import WRITERS, write

DOMAIN = Domain.ball(["x"], 1000)


def public_sample(path, label="text", **more):
    arguments = Namespace(public=path and str(path), public_label=label, **more)
    return public_inputs.public_sample_of(arguments, DOMAIN)


@pytest.mark.parametrize("name", WRITERS)
def test_public_labels_are_kept_as_they_are(tmp_path, name):
    texts = ["7.0", None, "1.0E16", "two words "]
    sample = public_sample(
        WRITERS[name](tmp_path / f"t.{name}", {"x": [1, 2, 3, 4], "text": texts})
    )
    assert sample.labels == ("7.0", "", "1.0E16", "two words ")


def test_a_large_public_table_gives_rows_from_all_over_with_their_labels(tmp_path, monkeypatch):
    monkeypatch.setattr(public_inputs, "_KEPT_ROWS", 40)
    for part in range(4):
        numbers = list(range(100 * part, 100 * part + 100))
        WRITERS["parquet"](tmp_path / f"{part}.parquet", {"x": numbers, "text": numbers})
    sample = public_sample(tmp_path)
    assert len(sample.points) == 40
    assert set(sample.points[:, 0] // 100) == {0, 1, 2, 3}
    assert list(map(float, sample.labels)) == sample.points[:, 0].tolist()


def test_users_rows_cannot_be_the_public_sample(tmp_path):
    os.link(write(tmp_path / "users" / "a.csv", "x\n1\n"), tmp_path / "public.csv")
    with pytest.raises(InputError, match="in INPUT too"):
        public_sample(tmp_path / "public.csv", None, input=str(tmp_path / "users"))
    with pytest.raises(InputError, match="--public-label"):
        public_sample(None)


@pytest.mark.parametrize(
    ("padding", "flags", "complaint"),
    [(5 << 20, (), "too large"), (0, ("--metric", "cosine"), "takes no --bounds")],
)
def test_bounds_that_cannot_be_used(tmp_path, capsys, padding, flags, complaint):
    bounds = write(tmp_path / "b.json", " " * padding + json.dumps({"x": [0, 1]}))
    request = ("--k", 1, "--epsilon", 1, "--bounds", bounds, "--output", tmp_path / "out")
    assert run("fit", write(tmp_path / "t.csv", "x\n1\n"), *request, *flags) == 2
    assert complaint in capsys.readouterr().err
