"""Devices of version 0.1 refuse any field or kind that they do not know, and stay in the field."""

import json
from pathlib import Path

import pytest

from benchmarks.cases import mixture
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.oracle import add_tallies
from ldp_kmeans.protocols.in_memory import enroll
from ldp_kmeans.server.closing import Gathered, close_round
from ldp_kmeans.server.run_directory import RunDirectory
from tests import support

USERS = 20_000
# The fields of every object that version 0.1 reads, under its kind or else under its own name.
KNOWN = {
    "document": "format version run domain round",
    "domain": "columns low high scale radius",
    "round": "index name questions",
    "questions": "name slots seed query oracle",
    "histogram": "epsilon bins hash_bits",
    "cell-sums": "epsilon cells dimension groups directions favoured tape_seed",
    "offsets": "centers radii",
    "rings": "centers radii edges",
    "census": "centers radii edges origin axes cuts",
    "grid-cell": "half_widths divisions",
    "origin-cone-count": "directions",
    "origin-cone-sum": "directions",
    "euclidean-lsh": "projections offsets multipliers value_bits",
    "hash-list": "lsh values",
    "boxes": "listed axes middles half_widths",
    "candidates": "listed centers reach",
    "hash-value": "lsh",
    "axis-interval": "listed axis length intervals",
    "box-offset": "boxes scales",
    "box-count": "boxes",
    "creation": "candidates",
    "assignment": "outputs repetitions stride kept",
}


def check_known(value, name):
    if isinstance(value, list):
        for item in value:
            check_known(item, name)
    elif isinstance(value, dict) and set(value) != {"dtype", "shape", "base64"}:
        kind = value.pop("kind", name)
        assert set(value) == set(KNOWN[kind].split())
        assert kind != "cell-sums" or value["directions"] <= 16
        for field, inner in value.items():
            check_known(inner, field)


def play(folder, dimension, flags):
    data = mixture(USERS, dimension, 3, 10)
    request = ("--k", 3, "--epsilon", 12, "--users", USERS, "--radius", 1, "--seed", 1)
    assert (
        support.run("open", folder, *request, "--columns", ",".join(data.domain.columns), *flags)
        == 0
    )
    run, (block,) = RunDirectory.load(str(folder)), enroll(data.points, 1)
    state = run.latest()
    while state.progress.round:
        tallies = add_tallies(run.asking(state).randomize(block, Coins(1)))
        state = close_round(run, state, Gathered(tallies))
    return run


@pytest.mark.parametrize(
    ("dimension", "flags"),
    [
        (2, ()),
        (128, ()),
        (2, ("--protocol", "weighted-centers", "--refine", 1)),
        (8, ("--protocol", "one-round")),
        (2, ("--rounds", 4, "--turnout", 0.5, "--period", "1d")),
        (128, ("--rounds", 4, "--turnout", 0.5)),
    ],
)
def test_every_round_keeps_to_what_they_know(tmp_path, dimension, flags):
    run = play(tmp_path / "run", dimension, flags)
    files = list(Path(run.path, "rounds").iterdir())
    assert len(files) == len(run.expected_reports) + 1
    for file in files:
        document = json.loads(file.read_bytes())
        assert document["version"] == 1
        check_known(document, "document")


def test_wide_questions_are_asked_for_by_a_flag(tmp_path):
    request = ("--k", 2, "--epsilon", 1, "--users", 1000, "--radius", 1, "--columns", "a")
    for name, flags in (("plain", ()), ("wide", ("--wide-questions",))):
        assert support.run("open", tmp_path / name, *request, *flags) == 0
        assert RunDirectory.load(str(tmp_path / name)).settings.wide_questions == bool(flags)
