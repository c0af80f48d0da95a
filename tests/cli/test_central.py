"""The central guarantee, as the commands state it and keep to it."""

import base64
import json
import pickle
from pathlib import Path

import pytest

from ldp_kmeans import LocalKMeans, load_model
from ldp_kmeans.mechanisms.accountant import central_epsilon, local_epsilon
from ldp_kmeans.mechanisms.tickets import TicketKey
from tests import support
from tests.support import run

USERS = 20_000
QUICK = ("--k", 3, "--bounds", "bounds.json", "--protocol", "one-round")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    support.write_table("points.parquet", support.blobs(USERS), pair=[n // 2 for n in range(USERS)])
    support.write_bounds(tmp_path)


def fit(*flags, output="out"):
    return run("fit", "points.parquet", *QUICK, "--output", output, *flags)


def stated():
    return json.loads(Path("out/report.json").read_text())["guarantee"]


@pytest.mark.parametrize(("flags", "users"), [((), USERS), (("--user-id", "pair"), USERS // 2)])
def test_a_result_states_both_guarantees_for_those_who_reported(capsys, flags, users):
    assert fit("--epsilon", 3, "--users", 50_000, *flags) == 0
    delta = 1e-7 if users > 10_000 else 1e-6
    epsilon = central_epsilon(users, 3, delta)
    assert stated()["central"] == {"epsilon": epsilon, "delta": delta}
    assert vars(load_model("out").guarantee.central) == stated()["central"]
    assert "only the results" in stated()["central_statement"]
    assert f"central epsilon {epsilon:g}" in Path("out/report.html").read_text()
    told = capsys.readouterr().out
    assert f"central epsilon is {epsilon:g}" in told and "protects little" not in told


@pytest.mark.parametrize("cap", [None, 2, 12])
def test_a_central_epsilon_picks_the_local_one(capsys, cap):
    flags = ("--epsilon", cap) if cap else ()
    assert fit("--central-epsilon", 2, "--central-delta", 1e-6, *flags) == 0
    local = min(cap or 16, local_epsilon(2, 1e-6, USERS))
    assert stated()["epsilon"] == local and stated()["central"]["epsilon"] <= 2
    assert {asked.epsilon for asked in load_model("out").rounds[0].questions} == {local}
    assert ("protects little" in capsys.readouterr().out) == (cap != 2)


def test_nothing_is_published_if_too_few_users_report(capsys):
    assert fit("--central-epsilon", 0.5, "--users", 2 * USERS) == 2
    told = capsys.readouterr()
    assert "20,000 users reported where 40,000 were stated" in told.err and not told.out
    assert not list(Path("out").glob("*"))
    assert fit("--central-epsilon", 0.5, "--users", USERS // 2) == 0


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        (("--seed", 1), "not private"),
        (("--protocol", "weighted-centers", "--accounting", "composed", "--delta", 1e-9), "every"),
    ],
)
def test_runs_outside_the_theorem_say_that_they_have_none(flags, why):
    assert fit("--epsilon", 3, *flags) == 0
    assert stated()["central"] is None and why in stated()["central_statement"]


def test_a_run_on_devices_has_none(capsys):
    opening = ("open", "out", *QUICK, "--users", USERS)
    assert run(*opening, "--central-epsilon", 1) == 2
    assert "no central guarantee" in capsys.readouterr().err
    assert run(*opening, "--epsilon", 3) == 0
    assert run("respond", "out", "points.parquet") == run("advance", "out") == 0
    assert stated()["central"] is None and "which devices" in stated()["central_statement"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "--epsilon or --central-epsilon"),
        (("--central-epsilon", 0), "positive"),
        (("--central-epsilon", "nan"), "positive"),
        (("--central-epsilon", 1, "--central-delta", 0), "central delta"),
        (("--central-epsilon", 1, "--epsilon", "nan"), "between"),
        (("--central-epsilon", 1, "--accounting", "composed"), "no central guarantee"),
    ],
)
def test_bad_targets(capsys, flags, words):
    assert fit(*flags) == 2 and words in capsys.readouterr().err


def test_no_output_holds_the_ticket_key(monkeypatch, capsys):
    keys, new = [], TicketKey.new
    monkeypatch.setattr(TicketKey, "new", lambda seed=None: keys.append(new(seed)) or keys[-1])
    assert fit("--epsilon", 3) == 0
    night = ("--epsilon", 3, "--state", "state", "--date", "2026-01-01", "--budget", 3)
    assert run("nightly", "points.parquet", *QUICK, *night) == 0
    fitted = LocalKMeans(3, epsilon=3, bounds=support.BOUNDS).fit(support.blobs(USERS))
    files = [file for file in Path().rglob("*") if file.is_file()]
    outputs = [pickle.dumps(fitted), "".join(capsys.readouterr()).encode()]
    outputs += [file.read_bytes() for file in files]
    assert len({key.secret for key in keys}) == 3
    for part in (key.secret[:9] for key in keys):
        spellings = (part, part.hex().encode(), base64.b64encode(part))
        assert not any(spelt in output for spelt in spellings for output in outputs)


def test_plan_tells_both_epsilons_and_the_nights(capsys):
    setting = ("plan", "--users", 100_000, "--dim", 2, "--k", 8, "--central-delta", 1e-6)
    assert run(*setting, "--epsilon", 4, "--central-budget", 0.345, "--json") == 0
    plan = json.loads(capsys.readouterr().out)
    assert (plan["nights"], plan["central"]) == (3, {"epsilon": 0.1698, "delta": 1e-6})
    assert run(*setting, "--central-epsilon", 0.17) == 0
    assert "Local epsilon of each report: 4." in capsys.readouterr().out


@pytest.mark.parametrize("kept", ["model.avro", "report.json"])
def test_the_mark_of_a_seed_follows_centers_csv(kept):
    assert fit("--epsilon", 4, "--seed", 1, output="seeded") == 0
    Path("seeded", ({"model.avro", "report.json"} - {kept}).pop()).unlink()
    Path("start.csv").symlink_to("seeded/centers.csv")
    for start in ("seeded/centers.csv", "start.csv"):
        assert fit("--epsilon", 4, "--protocol", "adaptive", "--init", start) == 0
        assert (stated()["private"], stated()["central"]) == (False, None)
