import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from ldp_kmeans.storage import files as storage
from ldp_kmeans.storage import write_once


def test_the_first_value_stays(tmp_path):
    path = str(tmp_path / "file")
    assert write_once(path, b"first") == write_once(path, b"second") == b"first"
    assert [entry for entry in tmp_path.rglob("*") if entry.is_file()] == [tmp_path / "file"]


def test_racing_writers_agree_and_never_write_two_versions(tmp_path, monkeypatch):
    rng, written, write, list_files = random.Random(0), {}, storage.write, storage.list_files

    def slow_write(path, content):
        time.sleep(rng.random() / 300)
        written.setdefault(path, set()).add(content)
        write(path, content)

    def slow_list(folder):
        entries = list_files(folder)
        time.sleep(rng.random() / 300)
        return entries

    monkeypatch.setattr(storage, "write", slow_write)
    monkeypatch.setattr(storage, "list_files", slow_list)
    start = threading.Barrier(4)

    def race(path, writer):
        start.wait()
        return write_once(path, b"%d" % writer)

    with ThreadPoolExecutor(4) as pool:
        for number in range(15):
            path = str(tmp_path / f"file{number}")
            assert set(pool.map(race, [path] * 4, range(4))) == written[path]
            assert len(written[path]) == 1


def test_a_writer_that_stalls_anywhere_cannot_overwrite_a_rival(tmp_path, monkeypatch):
    """The rival runs from start to end just before each of the first writer's writes in turn."""
    write = storage.write
    for stall_at in range(3):
        path, writes, rival = str(tmp_path / f"file{stall_at}"), itertools.count(), []

        def stalling(target, content, path=path, writes=writes, rival=rival, stall_at=stall_at):
            if next(writes) == stall_at:
                rival.append(write_once(path, b"rival"))
            write(target, content)

        monkeypatch.setattr(storage, "write", stalling)
        assert [write_once(path, b"first")] == rival == [storage.read(path)]
        assert rival == [b"first" if stall_at == 2 else b"rival"]
