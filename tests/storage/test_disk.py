"""What only the local disk does, and the claims of stores that have no create-if-absent."""

import errno
import os
import resource
import signal

import pytest

from ldp_kmeans import storage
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
