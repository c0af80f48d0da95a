"""What only the local disk does, and the claims of stores that have no create-if-absent."""

import errno
import os
import resource
import signal

import pytest

from ldp_kmeans import InputError, storage
from ldp_kmeans.storage import store
from tests.stores import before_each_write


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.fixture
def small_disk():
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 22, limits[1]))
    yield bytes(1 + (1 << 22))
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_is_named_and_leaves_the_earlier_files_whole(tmp_path, small_disk):
    storage.write_together(str(tmp_path), {"data": b"old", "mark": b"old"})
    with pytest.raises(storage.StorageError, match=f"^{tmp_path}/mark: File too large"):
        storage.write_together(str(tmp_path), {"data": b"new", "mark": small_disk})
    with pytest.raises(storage.StorageError, match=f"^{tmp_path}/once: "):
        storage.write_once(str(tmp_path / "once"), small_disk)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"] * 2


@pytest.mark.parametrize(
    ("call", "ask"), [("scandir", storage.list_files), ("stat", storage.exists)]
)
def test_a_folder_that_may_not_be_read_is_not_taken_for_empty(tmp_path, monkeypatch, call, ask):
    with monkeypatch.context() as patch, pytest.raises(storage.StorageError) as caught:
        patch.setattr(os, call, failing(errno.EACCES))
        ask(str(tmp_path))
    assert type(caught.value) is storage.StorageError and caught.value.filename == str(tmp_path)


@pytest.mark.parametrize("stall_at", [0, 1])
def test_without_hard_links_a_stalled_writer_and_its_rival_never_both_write(
    tmp_path, monkeypatch, stall_at
):
    """The rival comes just before the first writer's claim, or just before its file."""
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    monkeypatch.setattr(store, "_CLAIM_SECONDS", 0)
    path, writes, told = str(tmp_path / "file"), [], []

    def stall(target):
        writes.append(target)
        if len(writes) == 2 + stall_at:
            try:
                told.append(storage.write_once(path, b"rival"))
            except storage.StorageError as error:
                told.append(error.strerror)

    before_each_write(monkeypatch, stall)
    assert storage.write_once(path, b"first") == (b"rival", b"first")[stall_at]
    assert told == [b"rival"] if stall_at == 0 else "delete this file" in told[0]
    assert os.listdir(tmp_path) == ["file"]


def test_finding_follows_links_without_looping_and_misses_none(tmp_path):
    storage.write(f"{tmp_path}/days/1/a.csv", b"")
    table = tmp_path / "table"
    table.mkdir()
    for name, target in {"one": "../days/1", "same": "one", "loop": ".", ".#lock": "none"}.items():
        (table / name).symlink_to(target)
    one, same = storage.find(str(table))
    assert (one.name, same.name) == (f"{table}/one/a.csv", f"{table}/same/a.csv")
    assert one.identity == same.identity and storage.find(f"{table}/**/*.csv") == [one, same]
    (table / "two").symlink_to("../days/2")
    for pattern in (str(table), f"{table}/*/a.csv"):
        with pytest.raises(storage.MissingFile, match="table/two"):
            storage.find(pattern)


def test_finding_needs_no_folder_that_cannot_hold_input(tmp_path, monkeypatch):
    for name in ("t/a.csv", "t/.snapshot/a.csv", "locked/b.csv"):
        storage.write(f"{tmp_path}/{name}", b"")
    scandir, denied = os.scandir, failing(errno.EACCES)
    monkeypatch.setattr(
        os, "scandir", lambda path: denied() if path.endswith(("shot", "locked")) else scandir(path)
    )
    assert [entry.name for entry in storage.find(f"{tmp_path}/?")] == [f"{tmp_path}/t/a.csv"]
    with pytest.raises(storage.StorageError, match="locked: Permission denied"):
        storage.find(f"{tmp_path}/*/b.csv")


def test_a_pipe_is_no_input(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for pattern in (tmp_path, tmp_path / "pipe"):
        with pytest.raises(InputError, match="pipe: not a regular file"):
            storage.find(str(pattern))
