"""An S3 server that fails, and what is asked of one. `make test-stores` runs these."""

import errno
import json
import os
import secrets
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ldp_kmeans import storage
from ldp_kmeans.storage import remote
from ldp_kmeans.storage.s3 import S3
from ldp_kmeans.tables import open_table
from tests import support
from tests.storage.test_commands import answered_run, assert_found, furnish
from tests.stores import BUCKET, ask

pytest_plugins = ["tests.stores"]

ALWAYS = 10**6


@pytest.fixture
def control(s3_server, monkeypatch):
    """Sets a fault, or clears it. Returns the traffic since the last call."""
    monkeypatch.setattr(remote, "PAUSES", (0, 0))

    def control(**fault):
        return json.loads(ask(f"{s3_server}/_control", fault))

    yield control
    control()


@pytest.fixture
def root(s3_server):
    return f"s3://{BUCKET}/{secrets.token_hex(4)}"


@pytest.mark.parametrize("status", [403, 503, "cut"])
def test_a_read_that_fails_twice_is_whole(control, root, status):
    storage.write(f"{root}/file", b"content")
    for read in (storage.read, lambda path: storage.open_file(path).read()):
        control(method="GET", path="file", status=status, times=2)
        assert read(f"{root}/file") == b"content"


@pytest.mark.parametrize(
    ("method", "request_"),
    [
        ("GET", storage.read),
        ("GET", storage.list_files),
        ("GET", lambda path: storage.open_file(path).read(3)),
        ("HEAD", storage.exists),
        ("PUT", lambda path: storage.write(path, b"")),
        ("PUT", lambda path: storage.write_once(path, b"")),
        ("DELETE", storage.delete),
    ],
)
def test_a_refusal_names_the_path_and_is_no_missing_file(control, root, method, request_):
    storage.write(f"{root}/file", b"content")
    control(method=method, path="", status=403, times=ALWAYS)
    with pytest.raises(storage.StorageError, match=f"^{root}/file: .*(AccessDenied|403)") as caught:
        request_(f"{root}/file")
    assert type(caught.value) is storage.StorageError and caught.value.errno == errno.EACCES


def test_a_mistyped_bucket_is_not_an_empty_folder(control):
    with pytest.raises(storage.StorageError, match="NoSuchBucket"):
        storage.list_files("s3://mistyped/state")


def test_a_listing_goes_past_its_first_page(control, root):
    for number in range(1005):
        storage.write(f"{root}/{number}", b"")
    assert len(storage.list_files(root)) == 1005


def test_a_file_that_is_replaced_is_not_read_half_and_half(control, root):
    storage.write(f"{root}/file", b"a" * 200_000)
    with storage.open_file(f"{root}/file") as stream:
        stream.read(1)
        storage.write(f"{root}/file", b"b" * 200_000)
        with pytest.raises(storage.StorageError, match="Precondition"):
            stream.read()


@pytest.mark.parametrize("status", [409, "lost"])
def test_write_once_outlasts_a_conflict_and_a_lost_answer(control, root, status):
    control(method="PUT", path="once", status=status, times=1)
    assert storage.write_once(f"{root}/once", b"mine") == storage.read(f"{root}/once") == b"mine"


def test_a_server_that_ignores_conditions_is_refused_before_anything_is_written(control, root):
    control(method="PUT", path="", status="unconditional", times=ALWAYS)
    with pytest.raises(storage.StorageError, match="ignores If-None-Match"):
        S3(None).create(f"{root}/once", b"")
    assert storage.list_files(root, hidden=True) == []


def test_a_report_file_that_cannot_be_read_is_not_a_bad_one(control, root, tmp_path, capsys):
    furnish(root, tmp_path)
    run = answered_run(root)
    control(method="GET", path="run/reports/round", status=403, times=ALWAYS)
    assert support.run("advance", run, "--force") == 1
    assert f"error: {run}/reports/" in capsys.readouterr().err
    control()
    assert support.run("advance", run) == 0 and not storage.list_files(f"{run}/dead-letters")
    assert_found(run)


@pytest.mark.parametrize(
    ("method", "path", "ending"),
    [
        ("GET", "prefix=", (1, "storage-failed", False, True)),
        ("GET", "part-0", (1, "storage-failed", False, True)),
        ("PUT", "", (2, "unwritable-state", False, False)),
        ("PUT", "_outcome", (1, "storage-failed", True, False)),
    ],
)
def test_a_night_says_how_its_store_failed(control, root, tmp_path, method, path, ending):
    furnish(root, tmp_path)
    flags = ("--k", 3, "--epsilon", 4, "--budget", 4, "--bounds", f"{root}/bounds.json")
    flags += ("--date", "2026-03-01", "--state", f"{root}/state", "--status-file", tmp_path / "s")
    control(method=method, path=path, status=403, times=ALWAYS)
    code = support.run("nightly", f"{root}/table", *flags, "--protocol", "one-round")
    status = json.loads((tmp_path / "s").read_text())
    assert (code, status["reason"], status["charged"], status["retry"]) == ending


@pytest.mark.parametrize(("columns", "share"), [(8, 1.0), (2, 0.25)])
def test_parquet_is_downloaded_once_and_only_its_wanted_columns(control, root, columns, share):
    values = np.random.default_rng(0).random((8, 1_000_000))
    with storage.writing(f"{root}/t.parquet") as stream:
        table = pa.table(dict(zip("abcdefgh", values)))
        pq.write_table(table, stream, row_group_size=125_000, use_dictionary=False)
    size = storage.stat(f"{root}/t.parquet").size
    control()
    pieces = open_table(f"{root}/t.parquet", list("abcdefgh")[:columns]).pieces
    assert sum(len(rows.values) for piece in pieces for rows in piece.read()) == 1_000_000
    assert control()["bytes"] < 1.1 * share * size


def test_beams_flags_outrank_the_environment_even_for_the_config(root, s3_server, tmp_path):
    furnish(root, tmp_path)
    config = 'input = "table"\nbounds = "bounds.json"\nstate = "s"\nk = 3\nepsilon = 4\nbudget = 4'
    storage.write(f"{root}/n.toml", config.encode())
    flags = ["--s3_endpoint_url", s3_server, "--s3_access_key_id=a", "--s3_secret_access_key=b"]
    # The environment leads to the same server, at a path where there is no such bucket.
    environment = {**os.environ, "AWS_ENDPOINT_URL": f"{s3_server}/elsewhere"}
    for command in (
        ["nightly", f"--config={root}/n.toml", "--date=2026-03-01"],
        ["score", f"{root}/s/2026-03-01", f"{root}/table"],
        ["ledger", f"{root}/s"],
    ):
        program = [sys.executable, "-m", "ldp_kmeans", *command]
        assert subprocess.run(program, env=environment, timeout=300).returncode != 0
        assert subprocess.run([*program, *flags], env=environment, timeout=300).returncode == 0
