import argparse
import datetime

import pytest

from ldp_kmeans.cli.commands import nightly
from ldp_kmeans.cli.main import main

BASE = """
input = "visits/{date}.csv"
state = "gs://bucket/state"
bounds = "/etc/bounds.json"
date = 2026-03-01
k = 8
epsilon = 2
budget = 20
"""


@pytest.fixture
def parse(tmp_path):
    def parse(text, *flags):
        (tmp_path / "n.toml").write_text(text, "utf-8-sig")
        parser = argparse.ArgumentParser(allow_abbrev=False)
        nightly.add_arguments(parser)
        arguments = nightly.expand_arguments([*flags, "--config", str(tmp_path / "n.toml")])
        return parser.parse_known_args(arguments)

    return parse


def test_keys_become_flags_and_paths_start_at_the_file(parse, tmp_path):
    more = 'user-id = "-id"\ndelta_budget = 1e-9\nheader = false\ncolumns = ["a,b", "c"]'
    parsed, beam = parse(BASE + more)
    assert parsed.input == f"{tmp_path}/visits/{{date}}.csv" and not beam
    assert (parsed.state, parsed.bounds) == ("gs://bucket/state", "/etc/bounds.json")
    assert (parsed.date, parsed.k, parsed.delta_budget) == (datetime.date(2026, 3, 1), 8, 1e-9)
    assert (parsed.user_id, parsed.header, parsed.columns) == ("-id", False, '"a,b","c"')


def test_switches_and_a_version_in_quotes(parse):
    parsed, others = parse(BASE + 'version = "1"\nredo = false')
    assert not parsed.redo and not others and parse(BASE + "redo = true")[0].redo


def test_the_command_line_wins(parse):
    parsed, beam = parse(BASE + "header = false", "--k", "3", "--radius=1", "--header", "other.csv")
    assert (parsed.input, parsed.k, parsed.header) == ("other.csv", 3, True) and not beam
    assert (parsed.radius, parsed.bounds) == (1, None)


def test_beam_options(parse):
    table = '[beam]\nrunner = "DirectRunner"\nexperiments = ["a", "b"]\nno_auth = true'
    parsed, beam = parse(BASE + table, "--runner", "FlinkRunner")
    assert parsed.input.endswith(".csv")
    assert beam == ["--runner", "FlinkRunner", "--experiments=a", "--experiments=b", "--no_auth"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (b"epsilom = 1", "unknown key 'epsilom'; did you mean 'epsilon'?"),
        (b'flink_master = "x"', "under [beam]"),
        (b'config = "other.toml"', "unknown key"),
        (b"[beam]\nparalelism = 2", "unknown argument --paralelism"),
        (b"[beam]\nseed = 2", "move it above [beam]"),
        (b"[beam]\nno_auth = false", "leave no_auth out"),
        (b"beam = 1", "must be a table"),
        (b"rotate = true", "rotate must be a number"),
        (b"rotate = 1.5", "--rotate: invalid int"),
        (b'header = "no"', "true or false"),
        (b'user_id = "a"\nuser-id = "b"', "set twice"),
        (b"version = 2", "version 1 only"),
        (b"k = 9", "not valid TOML"),
        (b"# \xff", "UTF-8"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, capsys, more, message):
    local = BASE.replace("gs://bucket/", "")
    (tmp_path / "n.toml").write_bytes(local.encode() + more)
    assert main(["nightly", f"--config={tmp_path}/n.toml"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_missing_file(tmp_path, capsys):
    assert main(["nightly", "--config", str(tmp_path)]) == 2
    assert "no such config file" in capsys.readouterr().err
