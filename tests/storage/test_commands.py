"""The commands, with every file on a remote store. `make test-stores` runs them."""

import io
import itertools
import json
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from ldp_kmeans import load_model, storage
from ldp_kmeans.schemas import reports
from ldp_kmeans.server.nights import Nights
from ldp_kmeans.server.run_directory import RunDirectory
from tests import support
from tests.stores import SCHEMES, before_each_write

pytest_plugins = ["tests.stores"]
pytestmark = pytest.mark.skipif("disk" in SCHEMES, reason="run by `make test-stores`")

USERS = 30_000
RELEASED = Path(__file__).parents[1] / "released" / "0.1.0"


@pytest.fixture
def root(place, tmp_path):
    """A folder with an awkward name, which holds table/ and bounds.json."""
    root = f"{place}/[a] b"
    furnish(root, tmp_path)
    return root


def furnish(root, scratch):
    table = support.write_table(scratch / "table", support.blobs(USERS))
    storage.write(f"{root}/table/part-0.parquet", table.read_bytes())
    storage.write(f"{root}/table/_SUCCESS", b"")
    storage.write(f"{root}/bounds.json", json.dumps(support.BOUNDS).encode())


def settings(root, protocol="one-round"):
    flags = ("--k", 3, "--epsilon", 4, "--seed", 1, "--protocol", protocol)
    return (*flags, "--bounds", f"{root}/bounds.json")


def answered_run(root, protocol="one-round"):
    run = f"{root}/run"
    assert support.run("open", run, *settings(root, protocol), "--users", USERS) == 0
    assert support.run("respond", run, f"{root}/table") == 0
    return run


def assert_found(folder):
    model = load_model(folder)
    assert model.users == pytest.approx(USERS, rel=0.02) and support.worst_miss(model.centers) < 5


def upload(folder, target):
    for file in filter(Path.is_file, folder.rglob("*")):
        storage.write(f"{target}/{file.relative_to(folder)}", file.read_bytes())


def leave_ballots(path):
    """As the first release did when it died between its vote and the file."""
    folder, _, name = path.rpartition("/")
    storage.write(f"{folder}/_ballots/{name}/000000001-0123456789abcdef.promise", b"")
    storage.write(f"{folder}/_ballots/{name}/000000001-0123456789abcdef.vote", b"never used")


def test_fit_predict_and_score(root):
    table, out = f"{root}/table/*.parquet", f"{root}/out"
    assert support.run("fit", table, *settings(root, "adaptive"), "--output", out) == 0
    assert_found(out)
    again = ("--init", f"{out}/centers.csv", "--output", out)
    assert support.run("fit", table, *settings(root, "adaptive"), *again) == 0
    assert support.run("recluster", out, "--k", 2, "--output", f"{root}/two") == 0
    assert support.run("score", out, table) == 0
    assert support.run("predict", out, table, "--output", f"{root}/labels/all.parquet") == 0
    (labels,) = storage.find(f"{root}/labels")
    assert pq.read_table(io.BytesIO(storage.read(labels.name))).num_rows == USERS


def test_workers_in_other_processes_reach_the_store(root):
    workers = ("--direct_running_mode=multi_processing", "--direct_num_workers=2")
    night = ("--state", f"{root}/state", "--budget", 4, "--date", "2026-03-01")
    assert support.run("nightly", f"{root}/table", *settings(root), *night, *workers) == 0
    assert_found(f"{root}/state/2026-03-01")


def test_nightly_with_its_config_on_the_store(root):
    config = 'input = "table"\nbounds = "bounds.json"\nstate = "s"\nk = 3\nepsilon = 4\nbudget = 8'
    storage.write(f"{root}/n.toml", config.encode())
    night = ("nightly", "--config", f"{root}/n.toml", "--date")
    assert [support.run(*night, f"2026-03-0{day}") for day in (1, 2, 2, 3)] == [0, 0, 0, 2]
    assert_found(f"{root}/s/2026-03-02")
    assert Nights(f"{root}/s").ledger().finished["2026-03-02"].compared_with == "2026-03-01"


def test_a_run_of_many_rounds(root):
    run = answered_run(root, "adaptive")
    assert support.run("audit", run, "--trials", 2000) == 0
    while support.run("advance", run) == 0 and RunDirectory.load(run).latest().progress.round:
        assert support.run("status", run) == support.run("respond", run, f"{root}/table") == 0
    assert_found(run)


def test_stream(root):
    run = answered_run(root)
    assert support.run("stream", run, "--window", 1, "--until-finished") == 0
    assert_found(run)


def test_an_advance_that_dies_at_any_write_loses_nothing(place, tmp_path, monkeypatch):
    class Killed(BaseException):
        pass

    furnish(str(tmp_path / "root"), tmp_path)
    original = Path(answered_run(str(tmp_path / "root")))
    for survived in itertools.count():
        run, writes = f"{place}/{survived}", itertools.count()
        upload(original, run)

        def die(path, writes=writes, survived=survived):
            if next(writes) == survived:
                raise Killed

        with monkeypatch.context() as patch:
            before_each_write(patch, die)
            try:
                support.run("advance", run)
                break
            except (Killed, RuntimeError):
                pass
        assert support.run("advance", run) == 0
        assert_found(run)
    assert survived >= 5


RIVAL = """
import sys
from ldp_kmeans import storage
from ldp_kmeans.cli.main import main
from tests.stores import before_each_write, pytest

run, own, list_files = *sys.argv[1:], storage.list_files
storage.list_files = lambda f: [e for e in list_files(f) if e.name == own or f[-7:] != "reports"]

def wait(path):
    if path.endswith("state/001.json"):
        print("ready", flush=True)
        input()

before_each_write(pytest.MonkeyPatch(), wait)
sys.exit(main(["advance", run, "--force"]))
"""


def test_racing_advances_that_saw_different_reports_agree(root):
    run = answered_run(root)
    files = storage.find(f"{run}/reports")
    sent = reports.read_file(io.BytesIO(storage.read(files[0].name)))
    storage.delete_folder(f"{run}/reports")
    rivals = []
    for name, part in {"a.avro": sent[:5000], "b.avro": sent[5000:12_000]}.items():
        storage.write(f"{run}/reports/{name}", reports.file_bytes(part))
        program = [sys.executable, "-c", RIVAL, run, name]
        rivals.append(subprocess.Popen(program, stdin=-1, stdout=-1, bufsize=0))
    assert [rival.stdout.readline() for rival in rivals] == [b"ready\n"] * 2
    for rival in rivals:
        rival.stdin.write(b"\n")
    told = [rival.communicate(timeout=120)[0] for rival in rivals]
    assert [rival.returncode for rival in rivals] == [0, 0]
    users = load_model(run).users
    assert users in (5000, 7000) and all(f"from {users:,} users".encode() in one for one in told)


def test_a_released_run_with_leftover_ballots_is_finished(root):
    run = f"{root}/run"
    upload(RELEASED / "run-adaptive", run)
    leave_ballots(f"{run}/state/004.json")
    while support.run("advance", run, "--force") == 0:
        if not RunDirectory.load(run).latest().progress.round:
            break
        assert support.run("respond", run, f"{root}/table") == 0
    assert_found(run)


def test_a_released_ledger_with_leftover_ballots_goes_on(root):
    upload(RELEASED / "nightly", f"{root}/state")
    leave_ballots(f"{root}/state/ledger/000002.json")
    night = ("nightly", f"{root}/table", *settings(root), "--state", f"{root}/state", "--budget", 8)
    assert [support.run(*night, "--date", f"2026-03-0{day}") for day in (1, 2, 3)] == [0, 0, 2]
    assert set(load_model(f"{root}/state/2026-03-02").cluster_ids) == {0, 1, 2}
