"""open, respond, advance and status."""

import itertools
import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from ldp_kmeans import Device, load_model, storage
from ldp_kmeans.schemas import reports
from ldp_kmeans.server.run_directory import RunDirectory
from tests import bucket, support
from tests.runs import dead_letters, open_run, read_reports, respond
from tests.stores import before_each_write
from tests.support import run as command


def advance(run, *flags):
    assert command("advance", run.path, *flags) == 0
    return run.latest()


@pytest.mark.parametrize("protocol", ["adaptive", "weighted-centers", "one-round"])
def test_a_run_reaches_centres_with_dropouts_and_every_file_twice(tmp_path, protocol):
    run, sent = open_run(tmp_path, protocol, 150_000), 0
    for _ in run.expected_reports:
        for file in respond(run, "--dropout", 0.3):
            sent += len(read_reports(file))
            shutil.copy(file, file.with_name(f"again-{file.name}"))
        state = advance(run)
    model = load_model(run.path)
    assert model.users == sent == dict(state.uncounted)["duplicate"]
    assert sent == pytest.approx(105_000, rel=0.02)
    assert support.worst_miss(model.centers) < 3
    assert model.guarantee.unit == "device"
    assert Path(run.path, "report.html").exists()
    assert dead_letters(run) == []


def test_real_devices_are_counted(tmp_path):
    run = open_run(tmp_path, "one-round")
    published = Path(run.round_file(0)).read_bytes()
    devices = [Device(tmp_path / f"device{n}", max_epsilon=4, budget=4) for n in range(5)]
    received, _ = reports.decode_each(device.respond(published, [1, 2]) for device in devices)
    storage.write(f"{run.reports_folder}/upload/1.avro", reports.file_bytes(received))
    assert advance(run).progress.history[0].users == 5


def test_a_table_answers_a_round_once_wherever_it_lies(tmp_path):
    run = open_run(tmp_path)
    (file,) = respond(run)
    drawn = file.read_bytes()
    moved = shutil.copy(tmp_path / "points.parquet", tmp_path / "moved.parquet")
    assert command("respond", run.path, moved) == 0
    assert respond(run) == []
    assert list(file.parent.iterdir()) == [file] and file.read_bytes() == drawn


def test_a_users_rows_are_one_device_even_when_a_round_asks_nobody(tmp_path):
    run = open_run(tmp_path, "weighted-centers")
    support.write_table(tmp_path / "points.parquet", support.blobs(300), who=np.arange(300) % 3)
    for _ in run.expected_reports:
        respond(run, "--user-id", "who")
        advance(run, "--force")
    assert load_model(run.path).users == 3


def test_what_must_not_count_becomes_a_dead_letter(tmp_path, capsys):
    run = open_run(tmp_path)
    (first,) = respond(run)
    advance(run)
    (second,) = respond(run)
    good = read_reports(second)

    def changed(count, **fields):
        some = good[:count].copy()
        for name, value in fields.items():
            some[name] = value
        return some

    bad = [
        read_reports(first)[:1],
        changed(2, run=7),
        changed(3, round=9),
        changed(4, symbol=10**8),
        changed(5, ticket=0),
        changed(6, version=2),
    ]
    first.with_name("mixed.avro").write_bytes(reports.file_bytes(np.concatenate([good[:9], *bad])))
    first.with_name("notes.txt").write_text("not Avro")
    model_like = Path(run.path, "reports/other.avro")
    model_like.write_bytes(second.read_bytes().replace(b"symbol", b"symbal"))
    state = advance(run)
    expected = {"late": 1, "other-run": 2, "other-round": 3, "malformed": 15, "unreadable-file": 2}
    assert Counter(letter["reason"] for letter in dead_letters(run)) == expected
    assert dict(state.uncounted) == {**expected, "duplicate": 9}
    assert state.progress.history[1].users == len(good)

    capsys.readouterr()
    assert command("status", run.path, "--json") == 0
    status = json.loads(capsys.readouterr().out)
    assert (status["closed_rounds"], status["waiting_files"], status["finished"]) == (2, 0, False)
    assert command("status", run.path) == 0
    assert "Round 3 is open" in capsys.readouterr().out


def test_a_half_written_file_waits_until_it_is_whole(tmp_path):
    run = open_run(tmp_path, "one-round")
    (file,) = respond(run)
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) // 2])
    assert advance(run).closed_rounds == 0
    file.write_bytes(whole)
    assert advance(run).progress.history[0].users == 30_000


def test_an_empty_round_closes_only_by_force(tmp_path):
    run = open_run(tmp_path)
    assert advance(run).closed_rounds == 0
    assert advance(run, "--force").closed_rounds == 1


def test_a_folder_is_not_opened_twice(tmp_path, capsys):
    run = open_run(tmp_path)
    flags = ("--k", 2, "--epsilon", 1, "--users", 1000, "--radius", 1, "--columns", "a")
    assert command("open", run.path, *flags) == command("advance", tmp_path) == 2
    composed = ("--protocol", "weighted-centers", "--accounting", "composed", "--delta", 1e-6)
    assert command("open", tmp_path / "new", *flags, *composed) == 2
    assert RunDirectory.load(run.path).run == run.run
    assert not (tmp_path / "new").exists()


class Killed(BaseException):
    pass


@pytest.mark.parametrize("protocol", ["adaptive", "one-round"])
def test_dying_at_any_write_loses_nothing(tmp_path, monkeypatch, protocol):
    original = open_run(tmp_path, protocol)
    respond(original)

    def outcome(folder):
        names = ("state/001.json", "rounds/001.json", "centers.csv", "model.avro", "report.json")
        return {name: (folder / name).read_bytes() for name in names if (folder / name).exists()}

    expected = shutil.copytree(original.path, tmp_path / "undisturbed")
    assert command("advance", expected) == 0
    for survived in itertools.count():
        folder, writes = shutil.copytree(original.path, tmp_path / str(survived)), itertools.count()

        def dying(path, writes=writes, survived=survived):
            if next(writes) == survived:
                raise Killed

        with monkeypatch.context() as patch:
            before_each_write(patch, dying)
            try:
                command("advance", folder)
                break
            except (Killed, RuntimeError):
                pass
        assert command("advance", folder) == 0
        assert outcome(folder) == outcome(expected)
    assert survived >= 2


RIVAL = """
import sys
from ldp_kmeans.cli.main import main
from ldp_kmeans import storage
import ldp_kmeans.pipelines.advance
own, list_files, write = sys.argv[2], storage.list_files, storage.write
storage.list_files = lambda f: [e for e in list_files(f) if e.name == own or f[-7:] != "reports"]
def waiting(path, content):
    if path.endswith("state/001.json"):
        print("ready", flush=True)
        input()
    return storage.write_once(path, content)
def logged(path, content):
    if path.endswith("rounds/001.json"):
        write(sys.argv[1] + "/published-" + own, content)
    write(path, content)
storage.write, ldp_kmeans.server.run_directory.write_once = logged, waiting
sys.exit(main(["advance", sys.argv[1]]))
"""


def test_two_processes_with_different_reports_publish_one_round(tmp_path):
    run = open_run(tmp_path)
    (file,) = respond(run)
    sent = read_reports(file)
    file.unlink()
    halves = {"a.avro": sent[:500], "b.avro": sent[500:]}
    rivals = []
    for name, half in halves.items():
        file.with_name(name).write_bytes(reports.file_bytes(half))
        arguments = [sys.executable, "-c", RIVAL, run.path, name]
        rivals.append(subprocess.Popen(arguments, stdin=-1, stdout=-1, bufsize=0))
    assert [rival.stdout.readline() for rival in rivals] == [b"ready\n"] * 2
    for rival in rivals:
        rival.stdin.write(b"\n")
    told = [rival.communicate()[0] for rival in rivals]
    assert [rival.returncode for rival in rivals] == [0, 0] and told[0] == told[1]
    versions = {file.read_bytes() for file in Path(run.path).glob("published-*")}
    assert versions == {Path(run.round_file(1)).read_bytes()}
    # The loser's file came too late, and is not lost without trace.
    counted = advance(run).progress.history[0].users
    assert counted + len(dead_letters(run)) == len(sent)


@pytest.mark.parametrize("root", ["bucket://b", "tree://t"])
def test_a_run_lives_on_any_beam_filesystem(tmp_path, root):
    for day, part in enumerate(np.split(support.blobs(30_000), 2)):
        content = support.write_table(tmp_path / "part", part).read_bytes()
        storage.write(f"{root}/table/day={day}/part.parquet", content)
    table, run = f"{root}/table", f"{root}/run"
    flags = ("--k", 3, "--epsilon", 4, "--users", 30_000, "--protocol", "one-round", "--seed", 1)
    flags += ("--bounds", support.write_bounds(tmp_path))
    assert command("open", run, *flags) == command("status", run) == 0
    assert command("respond", run, table) == command("advance", run) == 0
    assert load_model(run).users == 30_000 and support.worst_miss(load_model(run).centers) < 3
    for k in (2, 3):
        assert command("fit", table, *flags, "--k", k, "--output", f"{root}/out") == 0
        assert len(load_model(f"{root}/out").centers) == k
    ours = [path for path in bucket.OBJECTS if path.startswith(root)]
    assert not [path for path in ours if "/.claim-" in path or path.endswith(".tmp")]
