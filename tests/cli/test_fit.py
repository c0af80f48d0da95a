import json
import os
import pty
import subprocess
import sys

import fastavro
import numpy as np
import pytest

from ldp_kmeans import load_model
from ldp_kmeans.mechanisms.randomizer import Randomizer
from tests import bucket, support
from tests.support import run

VALUES = support.blobs(30_000)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    support.write_table("points.parquet", VALUES)
    support.write_bounds(tmp_path)
    return tmp_path


def fit(*flags, table="points.parquet", limits=("--bounds", "bounds.json"), output="out"):
    return run("fit", table, "--k", 3, "--epsilon", 4, *limits, "--output", output, *flags)


def test_the_result_folder(folder):
    assert fit("--seed", 1) == 0
    assert sorted(os.listdir("out")) == ["centers.csv", "model.avro", "report.html", "report.json"]
    header, rows = support.read_centers("out")
    assert header == ["cluster_id", "x", "y", "cluster_size"]
    assert rows[:, 0].tolist() == [0, 1, 2]
    assert support.worst_miss(rows[:, 1:3]) < 1
    assert rows[:, 3] == pytest.approx(10_000, rel=0.1)
    with open("out/model.avro", "rb") as file:
        (record,) = fastavro.reader(file)
    assert [cluster["center"] for cluster in record["clusters"]] == rows[:, 1:3].tolist()
    report = json.loads((folder / "out/report.json").read_text())
    assert report["guarantee"]["private"] is False
    assert report["guarantee"]["statement"].startswith("Not private")
    assert sum(step["users"] for step in report["rounds"]) == 30_000
    assert all(asked["noise"] > 0 for step in report["rounds"] for asked in step["questions"])


def test_unseeded_runs_are_private_and_differ(folder):
    for output in ("first", "second"):
        assert fit("--protocol", "one-round", output=output) == 0
    first, second = load_model("first"), load_model("second")
    assert first.guarantee.private
    assert not np.array_equal(first.centers, second.centers)


def test_one_file_or_many_in_any_format_give_one_result(folder):
    os.mkdir("parts")
    support.write_table("parts/a.parquet", VALUES[:7000])
    np.savetxt("parts/b.csv", VALUES[7000:20_000, ::-1], "%.17g", ",", header="y,x", comments="")
    fields = [{"name": name, "type": "double"} for name in "xy"]
    with open("parts/c.avro", "wb") as file:
        records = ({"x": x, "y": y} for x, y in VALUES[20_000:].tolist())
        fastavro.writer(file, {"type": "record", "name": "P", "fields": fields}, records, "snappy")
    assert fit("--seed", 5) == fit("--seed", 5, table="parts/*", output="many") == 0
    assert (folder / "out/centers.csv").read_text() == (folder / "many/centers.csv").read_text()


def test_a_user_with_many_rows_counts_once(folder):
    values = np.concatenate([VALUES + 5, np.full((20_000, 2), 45.0), VALUES - 5])
    ids = np.concatenate([np.arange(30_000), np.full(20_000, -1), np.arange(30_000)])
    support.write_table("visits.parquet", values, who=ids)
    assert fit("--user-id", "who", "--seed", 1, table="visits.parquet") == 0
    model = load_model("out")
    assert (model.users, model.guarantee.unit) == (30_001, "user-id")
    assert support.worst_miss(model.centers) < 1


def test_exact_counts_reach_the_terminal_and_no_file(folder, capsys):
    values = VALUES.copy()
    values[:4321, 0], values[4321:27_778, 1] = np.nan, 1e6
    support.write_table("odd.parquet", values)
    assert fit("--seed", 1, table="odd.parquet") == 0
    told = capsys.readouterr().err
    assert "4,321 of 30,000" in told and "23,457 of 30,000" in told
    assert "bounds look wrong" in told
    report = json.loads((folder / "out/report.json").read_text())
    assert report["users"] == 30_000
    assert not {"4321", "25679", "23457"} & set(json.dumps(report).replace(",", " ").split())


def test_a_ball_with_chosen_columns_and_an_inexact_count(folder):
    flags = ("--columns", "y", "--users", 40_000, "--seed", 1)
    assert fit(*flags, limits=("--radius", 50)) == 0
    model = load_model("out")
    assert (model.domain.columns, model.users) == (("y",), 30_000)
    assert support.worst_miss(model.centers, support.CENTERS[:, 1:]) < 1


@pytest.mark.parametrize("start", ["out", "out/model.avro", "out/centers.csv"])
def test_a_run_starts_from_an_earlier_one(folder, start):
    assert fit("--seed", 1) == fit("--seed", 2, "--init", start, output="next") == 0
    assert json.loads((folder / "next/report.json").read_text())["settings"]["warm_start"]
    assert support.worst_miss(load_model("next").centers) < 1


@pytest.mark.parametrize(
    "beam_flags", [("--runner", "DirectRunner"), ("--no_pipeline_type_check",)]
)
def test_beams_flags_may_come_before_the_input(folder, beam_flags):
    flags = ("--k", 3, "--epsilon", 4, "--bounds", "bounds.json", "--protocol", "one-round")
    assert run("fit", *beam_flags, "points.parquet", *flags, "--output", "out") == 0
    assert load_model("out").users == 30_000


def test_a_remote_folder_that_cannot_be_written_is_found_before_any_report(folder, monkeypatch):
    def denied(*_, **__):
        raise RuntimeError("access denied")

    monkeypatch.setattr(bucket.Bucket, "create", denied)
    monkeypatch.setattr(Randomizer, "respond", lambda *_: pytest.fail("a report was drawn"))
    assert fit(output="bucket://locked/out") == 2


@pytest.mark.parametrize("flags", [(), ("--direct_num_workers", 2), ("--user-id", "id")])
def test_a_bad_cell_is_told_without_the_name_of_beams_step(folder, capsys, flags):
    (folder / "bad.csv").write_text("id,x,y\n" + "a,1,2\nb,1,2\nc,1,2\n" * 500 + "d,oops,2\n")
    assert fit(*flags, table="bad.csv") == 2
    assert capsys.readouterr().err.endswith("line 1502, column 'x': text where a number belongs\n")


@pytest.mark.parametrize("protocol", ["adaptive", "one-round", "weighted-centers"])
@pytest.mark.parametrize("empty", [0.1, 0.99, 1])
def test_a_mostly_empty_column_is_named_as_the_cause_and_noise_is_not(
    folder, capsys, protocol, empty
):
    values = VALUES[:3000].copy()
    values[: round(empty * len(values)), 1] = np.nan
    fit("--seed", 1, "--protocol", protocol, table=support.write_table("gaps.parquet", values))
    said = capsys.readouterr().err
    assert ("most rows have no usable point" in said) == (empty > 0.5)
    assert empty < 0.5 or ("noise hid" not in said.lower() and "of the noise" not in said)


def test_awkward_column_names_stay_text(folder):
    np.savetxt("named.csv", VALUES, delimiter=",", header="=HYPERLINK(1),cluster_size", comments="")
    support.write_bounds(folder, {"=HYPERLINK(1)": [0, 100], "cluster_size": [-50, 50]})
    assert fit("--seed", 1, table="named.csv") == 0
    header, _ = support.read_centers("out")
    assert header == ["cluster_id", "'=HYPERLINK(1)", "cluster_size_input", "cluster_size"]


def test_a_hopeless_setting_is_called_out_before_and_after(folder, capsys):
    assert fit("--epsilon", 0.02, "--seed", 1) == 0
    told = capsys.readouterr().err
    assert told.index("too few") < told.index("placeholders of size 0")


@pytest.mark.parametrize(
    ("flags", "changes", "message"),
    [
        ((), {"limits": ()}, "cannot be read from the data"),
        (("--radius", 1), {}, "not allowed with"),
        ((), {"limits": ("--radius", -1)}, "radius"),
        ((), {"limits": ("--bounds", "none.json")}, "no such bounds file"),
        ((), {"limits": ("--bounds", "text.csv")}, "must be JSON"),
        ((), {"table": "none.csv"}, "no such file"),
        ((), {"table": "empty.csv"}, "empty"),
        ((), {"table": "two.csv"}, "more than the 2 users"),
        ((), {"table": "text.csv"}, "line 4"),
        ((), {"output": "bounds.json"}, "not a folder"),
        ((), {"output": ""}, "needs a folder"),
        (("--columns", "z"), {}, "no bounds for column 'z'"),
        (("--user-id", "who"), {}, "who"),
        (("--k", 0), {}, "k must be"),
        (("--k", 5000), {}, "k must be"),
        (("--epsilon", "nan"), {}, "epsilon must be"),
        (("--epsilom", 1), {}, "unknown argument --epsilom"),
        (("--direct_num_worker=2",), {}, "unknown argument --direct_num_worker"),
        (("--direct_num_workers=two",), {}, "direct_num_workers"),
        (("--runner", "Nonsense"), {}, "Nonsense"),
        (("--delta", 1e-6), {}, "composed accounting only"),
        (("--protocol", "weighted-centers", "--accounting", "composed"), {}, "needs a delta"),
        (("--refine", 2), {}, "needs the weighted-centers"),
        (("--init", "points.parquet"), {}, "never users' points"),
    ],
)
def test_bad_input_gets_one_line(folder, capsys, flags, changes, message):
    (folder / "empty.csv").write_text("x,y\n")
    (folder / "two.csv").write_text("x,y\n1,2\n3,4\n")
    (folder / "text.csv").write_text("x,y\n1,2\n3,4\n5,secret\n")
    assert fit(*flags, **changes) == 2
    errors = [line for line in capsys.readouterr().err.splitlines() if "error" in line]
    assert len(errors) == 1 and message in errors[0]
    assert "secret" not in errors[0]
    assert not (folder / "out").exists()


OFFLINE = """
import sys
def forbid(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise SystemExit("the network was used")
sys.addaudithook(forbid)
from ldp_kmeans.cli.main import main
sys.exit(main())
"""
COMMAND = [
    sys.executable,
    "-c",
    OFFLINE,
    "fit",
    "--k=3",
    "--epsilon=4",
    "--bounds=bounds.json",
    "--output=out",
]


def test_the_process_is_offline_and_quiet_but_for_progress_on_a_terminal(folder):
    piped = subprocess.run([*COMMAND, "points.parquet"], capture_output=True, text=True)
    assert (piped.returncode, piped.stderr) == (0, "")
    screen, terminal = pty.openpty()
    subprocess.run(
        [*COMMAND, "points.parquet"], stdout=subprocess.DEVNULL, stderr=terminal, check=True
    )
    assert b"round 2/" in os.read(screen, 1 << 16)


def test_a_worker_that_meets_bad_input_prints_no_traceback(folder):
    (folder / "late.csv").write_text("x,y\n" + "1,2\n" * 500_000 + "3,secret\n")
    failed = subprocess.run([*COMMAND, "late.csv"], capture_output=True, text=True)
    assert failed.returncode == 2
    assert len(failed.stderr.splitlines()) == 1 and "line 500002" in failed.stderr
