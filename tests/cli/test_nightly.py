import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ldp_kmeans import storage
from ldp_kmeans.cli.main import main
from ldp_kmeans.schemas.night_files import Charge, Loss
from ldp_kmeans.server.nights import Nights
from ldp_kmeans.server.results import load_model
from ldp_kmeans.tables.users import Roster

pytest_plugins = ["tests.stores"]

USERS = 12_000
A, B, C, NEW = (0.5, 0.5), (-0.5, 0.5), (0.0, -0.6), (0.7, -0.1)
QUICK = ("--protocol", "one-round")


@pytest.fixture(autouse=True)
def in_a_folder_with_points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_points(A, B, C)


def write_points(*centers, name="points.parquet"):
    rng = np.random.default_rng(0)
    x, y = (rng.choice(centers, USERS) + rng.normal(0, 0.03, (USERS, 2))).T
    pq.write_table(pa.table({"id": np.arange(USERS), "x": x, "y": y}), name)


def command(day, *flags, table="points.parquet"):
    usual = "--k 3 --epsilon 6 --radius 1 --columns x,y --state state --budget 12"
    return ["nightly", table, *usual.split(), "--date", f"2026-03-{day:02d}", *flags]


def spent(state="state"):
    return Nights(state).ledger().spent


def snapshot():
    paths = [Path("state"), *Path("state").rglob("*")]
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in paths}


def id_at(center, folder):
    model = load_model(folder)
    index, distance = model.assign(np.array([center]))
    assert distance[0] < 0.05
    return int(model.cluster_ids[index[0]])


def test_a_night_follows_the_one_before(capsys):
    moved = (-0.4, 0.5)
    write_points(A, B, C, name="2026-03-01.parquet")
    write_points(A, moved, NEW, name="2026-03-04.parquet")
    for day in (1, 4):
        assert main(command(day, "--seed", "1", table="{date}.parquet")) == 0
    first, second = Path("state/2026-03-01"), Path("state/2026-03-04")
    assert json.loads((second / "report.json").read_text())["settings"]["warm_start"]
    assert [id_at(A, first), id_at(B, first), 3] == [id_at(c, second) for c in (A, moved, NEW)]

    document = json.loads((second / "changes.json").read_text())
    status = {change["cluster_id"]: change["status"] for change in document["changes"]}
    assert (document["version"], document["compared_with"]) == (1, "2026-03-01")
    assert [status[id_at(B, first)], status[id_at(C, first)]] == ["moved", "vanished"]
    shown = capsys.readouterr().out
    assert "Since 2026-03-01: 1 appeared, 1 vanished" in shown and "cluster 3 appeared" in shown


def test_k_and_the_domain_may_change(capsys):
    flags = ("--seed", "1", "--budget", "30")
    assert main(command(1, *flags)) == 0
    assert main(command(2, *flags, "--k", "2", "--radius", "2", "--columns", "y,x")) == 0
    assert set(load_model("state/2026-03-02").cluster_ids) < {0, 1, 2}
    assert main(command(3, *flags, *QUICK, "--columns", "x,id", "--k", "1")) == 0
    assert "all clusters get new ids" in capsys.readouterr().err
    assert load_model("state/2026-03-03").cluster_ids.tolist() == [3]


def test_a_finished_date_and_a_refused_one_change_nothing(capsys):
    assert main(command(1, *QUICK, "--budget", "10")) == 0
    before = snapshot()
    assert main(command(1, "--epsilon", "1", "--budget", "99", table="gone.csv")) == 0
    assert main(command(2, "--budget", "10")) == 2
    assert "to epsilon 12, past the budget of epsilon 10" in capsys.readouterr().err
    assert main(command(2, "--raise-budget-on", "2026-03-01")) == 2
    assert main(command(2, "--budget", "10", "--epsilon", "1", "--seed", "1")) == 2
    assert snapshot() == before
    assert main(command(2, *QUICK, "--raise-budget-on", "2026-03-02")) == 0


def test_rotation_asks_each_user_once_in_n_nights(monkeypatch):
    read, asked = Roster.read, []

    def recording(roster, *arguments):
        for points, tickets in read(roster, *arguments):
            asked[-1] |= set(map(tuple, points.tolist()))
            yield points, tickets

    monkeypatch.setattr(Roster, "read", recording)
    flags = (*QUICK, "--user-id", "id", "--rotate", "2", "--budget", "6")
    for day in (1, 2):
        asked.append(set())
        assert main(command(day, *flags)) == 0
        assert load_model(f"state/2026-03-0{day}").users == len(asked[-1])
    assert not asked[0] & asked[1] and len(asked[0] | asked[1]) == USERS
    # Stored ledgers rely on this split, so it must be the same in every version.
    assert len(asked[0]) == 6_023
    assert main(command(3, *flags)) == 2


def test_ids_keep_their_groups_however_they_are_spelt_or_else_the_night_is_refused(capsys):
    def asked(day, state, **table):
        flags = (*QUICK, "--user-id=id", "--rotate=2", f"--state={state}")
        code = main(command(day, *flags, **table))
        return code or load_model(f"{state}/2026-03-0{day}").users

    pq.read_table("points.parquet").to_pandas().astype(float).to_csv("floats.csv", index=False)
    floats = {"table": "floats.csv"}
    assert asked(1, "new", **floats) == 6_023
    released = Charge("2026-02-28", Loss(1), Loss(12), "id", groups=2)
    Nights("old").ledger().charge(released)
    assert asked(1, "old", **floats) == 6_117  # as the first release grouped them
    assert asked(2, "old") == 2 and "would be asked twice" in capsys.readouterr().err


def test_composed_accounting_charges_delta():
    flags = ("--protocol", "weighted-centers", "--accounting", "composed", "--delta", "1e-9")
    pq.write_table(pq.read_table("points.parquet").slice(0, 50), "points.parquet")
    assert main(command(1, *flags, "--delta-budget", "1e-9")) == 1  # 50 users show nothing
    assert spent() == Loss(6, 1e-9)
    assert main(command(2, *flags, "--delta-budget", "1e-9")) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rotate 2", "needs --user-id"),
        ("--rotate 0", "--rotate must be"),
        ("--budget nan", "--budget must be"),
        ("--central-budget -1", "must be a positive"),
        ("--min-users 0", "--min-users must be"),
        ("--retry-exit-status 0", "from 3 to 125"),
        ("--budget 1", "past the budget"),
        ("--epsilon inf", "epsilon must be"),
        ("--delta 1e-9", "--delta-budget"),
        ("--date 2026-02-30", "a real date"),
        ("--raise-budget-on today", "a real date"),
        ("--columns x,z", "'z'"),
        ("--refine 2", "weighted-centers"),
        ("--init nowhere.csv", "no such file"),
        ("--state points.parquet/state", "inside INPUT"),
        ("--runner NoSuchRunner", "NoSuchRunner"),
        ("--paralelism 2", "unknown argument"),
    ],
)
def test_bad_input_costs_nothing(capsys, flags, message):
    assert main(command(1, *flags.split())) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not Path("state").exists()


def test_a_bad_first_row_costs_nothing_even_if_users_are_not_counted():
    pq.write_table(pa.table({"id": ["a", None], "x": [0, 0], "y": [0, 0]}), "points.parquet")
    assert main(command(1, "--users", "1000", "--user-id", "id")) == 2
    assert not Path("state").exists()


def test_a_local_job_that_calls_itself_a_dry_run_is_charged():
    assert main(command(1, *QUICK, "--dry_run=True")) == 0
    assert spent() == Loss(6)


def test_a_job_killed_at_its_first_report_stays_charged(capsys):
    program = (
        "import os, sys; from ldp_kmeans.mechanisms.coins import Coins;"
        "from ldp_kmeans.cli.main import main;"
        "Coins.draw = lambda *_, **__: os.kill(os.getpid(), 9); main(sys.argv[1:])"
    )
    killed = subprocess.run([sys.executable, "-c", program, *command(1, *QUICK)], timeout=120)
    assert killed.returncode == -signal.SIGKILL and spent() == Loss(6)
    assert main(command(1, *QUICK)) == 0
    assert spent() == Loss(12) and "stays charged" in capsys.readouterr().err

    Path("state/2026-03-01/report.json").unlink()
    assert main(command(1, *QUICK)) == 0
    assert spent() == Loss(12) and Path("state/2026-03-01/report.json").exists()


def test_two_jobs_cannot_both_spend_the_last_of_the_budget(place):
    program, flags = [sys.executable, "-m", "ldp_kmeans"], (*QUICK, "--budget=6", "--state", place)
    jobs = [subprocess.Popen([*program, *command(day, *flags)]) for day in (1, 2)]
    assert sorted(job.wait(300) for job in jobs) == [0, 2] and spent(place) == Loss(6)
    assert sum(file.name.endswith("report.json") for file in storage.list_files(place)) == 1


def ended(day, *flags, **named):
    """The exit status, and what a scheduler reads."""
    code = main(command(day, *QUICK, "--status-file=status.json", *flags, **named))
    status = json.loads(Path("status.json").read_text())
    return code, status["reason"], status["charged"], status["retry"]


def test_a_night_that_finds_nothing_is_set_aside_and_can_be_redone(place, capsys):
    empty = pa.table({"x": pa.nulls(USERS, pa.float64()), "y": np.zeros(USERS)})
    pq.write_table(empty, "empty.parquet")
    flags = ("--state", place, "--budget=24", "--seed=1")
    assert ended(1, *flags) == (0, "finished", True, False)
    assert "STARTING A NEW LEDGER" in capsys.readouterr().err
    assert ended(2, *flags, table="empty.parquet") == (1, "found-nothing", True, False)
    told = capsys.readouterr().err
    assert "12,000 of 12,000 rows" in told and "NEW LEDGER" not in told
    assert not storage.exists(f"{place}/2026-03-02/report.json")
    assert ended(2, *flags) == (1, "found-nothing", False, False)
    assert ended(2, *flags, "--redo") == (0, "finished", True, False)
    assert ended(2, *flags) == (0, "already-finished", False, False)
    assert id_at(A, f"{place}/2026-03-02") == id_at(A, f"{place}/2026-03-01")

    capsys.readouterr()
    assert main(["ledger", place, "--json"]) == 0
    statement = json.loads(capsys.readouterr().out)
    assert (statement["spent"]["epsilon"], statement["nights_left"]) == (18, 1)
    assert [line["attempts"] for line in statement["dates"]] == [1, 2]
    assert main(["ledger", place, "--budget=60"]) == 0
    assert "allows 7 more nights" in capsys.readouterr().out


def test_far_fewer_users_are_refused_or_if_they_were_not_counted_set_aside():
    pq.write_table(pq.read_table("points.parquet").slice(0, 2500), "few.parquet")
    few, refused = {"table": "few.parquet"}, (2, "too-few-users", False, True)
    assert ended(1, "--budget=18", "--min-users=12001", "--users=20000") == refused
    assert ended(1, "--budget=18", "--min-users=12000")[0] == 0
    assert ended(2, "--budget=18", **few) == refused
    assert ended(2, "--budget=18", "--users=12000", **few) == (1, "too-few-users", True, False)
    assert ended(3, "--budget=18", "--min-users=2000", **few)[0] == 0
    assert Nights("state").ledger().finished["2026-03-03"].compared_with == "2026-03-01"


@pytest.mark.parametrize(
    ("flags", "table", "reason", "retry"),
    [
        ("--budget=1", "gone.csv", "budget-spent", False),
        ("", "{date}/*.csv", "missing-input", True),
        ("--columns=x,z", "points.parquet", "bad-input", False),
        ("--k=many", "points.parquet", "bad-input", False),
        ("--start-ledger-on=2026-02-01", "points.parquet", "no-ledger", False),
        ("--state=status.json/state", "points.parquet", "unwritable-state", False),
    ],
)
def test_a_scheduler_is_told_why_and_whether_to_retry(flags, table, reason, retry):
    assert ended(1, *flags.split(), table=table) == (2, reason, False, retry)
    assert ended(1, *flags.split(), "--retry-exit-status=75", table=table)[0] == (2, 75)[retry]
    assert not Path("state").exists()


def test_a_job_server_that_does_not_answer_costs_nothing():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        flags = ("--runner=FlinkRunner", f"--flink_master=127.0.0.1:{unheard.getsockname()[1]}")
        assert ended(1, *flags) == (2, "cluster-unavailable", False, True)
    assert not Path("state").exists()


def test_a_private_ledger_refuses_a_seeded_start(capsys):
    assert main(command(1, *QUICK, "--seed=1", "--state=seeded")) == 0
    for start in ("seeded/2026-03-01", "seeded/2026-03-01/centers.csv"):
        assert main(command(1, "--init", start)) == 2
        assert "seeded run" in capsys.readouterr().err and not Path("state").exists()


def test_a_central_budget_alone_and_users_that_were_overstated(capsys):
    flags = "--k 3 --epsilon 4 --radius 1 --columns x,y --state state --status-file status.json"
    night = ["nightly", "points.parquet", *flags.split(), *QUICK, "--central-budget=0.7"]
    assert main([*night, "--date=2026-03-01"]) == 2
    assert "needs --central-delta" in capsys.readouterr().err
    assert main([*night, "--date=2026-03-01", "--central-delta=1e-6"]) == 0
    assert "allows 0 more nights" in capsys.readouterr().out
    assert main([*night, "--date=2026-03-02"]) == 2
    assert main([*night, "--date=2026-03-02", "--users=1000000"]) == 2
    status = json.loads(Path("status.json").read_text())
    assert (status["reason"], status["charged"], status["retry"]) == ("too-few-users", True, False)
    assert not Path("state/2026-03-02").exists()
