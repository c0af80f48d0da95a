"""What every store must do alike."""

import io
import pickle
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from ldp_kmeans import InputError, storage
from tests import bucket, stores

pytest_plugins = ["tests.stores"]

ODD = ["a[1]", "b*?", "two words", "50%25+#&=", "naïve ☃", "{x}"]


@pytest.fixture(params=[None, "bucket", "hdfs"] if "disk" in stores.SCHEMES else [None])
def root(request, place, monkeypatch):
    """Each store under test, and with the disk the imitations of other Beam filesystems."""
    if request.param is None:
        return place
    bucket.stand_in_for_hdfs(monkeypatch)
    return f"{request.param}:/{place}"


def names(entries, root=""):
    return [entry.name.removeprefix(f"{root}/") for entry in entries]


@pytest.mark.parametrize("content", [b"", b"some"])
def test_a_file_is_written_replaced_and_deleted(root, content):
    path = f"{root}/a/file.gz"
    for written in (b"old", content, content):
        storage.write(path, written)
        assert storage.exists(path) and storage.read(path) == written
    assert storage.stat(path)[:2] == (path, len(content))
    with storage.open_file(path) as stream:
        assert stream.read() == content
    storage.delete(path)
    storage.delete(path)
    assert not storage.exists(path) and storage.list_files(root, hidden=True) == []


@pytest.mark.parametrize("reach", [storage.read, storage.open_file, storage.stat])
def test_a_missing_file_is_told_apart_and_named(root, reach):
    with pytest.raises(storage.MissingFile) as caught:
        reach(f"{root}/none")
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, FileNotFoundError) and str(error).startswith(f"{root}/none: ")


def test_reads_seek_anywhere(root):
    rng = random.Random(0)
    content = rng.randbytes(400_000)
    storage.write(f"{root}/file", content)
    with storage.open_file(f"{root}/file") as stream:
        for size in (1, 9, 5000, 70_000, 300_000, 1, 0):
            start = stream.seek(rng.randrange(len(content)))
            assert stream.read(size) + stream.read(size) == content[start : start + 2 * size]
        assert stream.seek(-8, 2) == len(content) - 8 and stream.read(99) == content[-8:]
        assert stream.seek(5) and stream.read() == content[5:] and stream.read(1) == b""
        assert stream.seek(0) == 0 and list(stream) == list(io.BytesIO(content))


def test_odd_characters_are_only_characters(root):
    for name in ODD:
        storage.write(f"{root}/{name}/{name}.csv", name.encode())
    storage.write(f"{root}/a1/other.csv", b"")
    for name in ODD:
        assert names(storage.list_files(f"{root}/{name}")) == [f"{name}.csv"]
        (found,) = storage.find(f"{root}/{name}")
        assert storage.read(found.name) == name.encode() and storage.find(found.name) == [found]


def test_a_listing_is_of_that_folder_alone(root):
    for name in ("t/b/2", "t/a", "t/_log/0", "t/b/.1.tmp", "t2/x", "t.csv"):
        storage.write(f"{root}/{name}", b"x")
    assert names(storage.list_files(f"{root}/t")) == ["a", "b/2"]
    assert names(storage.list_files(f"{root}/t/", hidden=True)) == [
        "_log/0",
        "a",
        "b/.1.tmp",
        "b/2",
    ]
    assert storage.list_files(f"{root}/none") == []
    storage.delete_folder(f"{root}/t")
    assert names(storage.list_files(root, hidden=True)) == ["t.csv", "t2/x"]


def test_globs(root):
    files = ["d1/a.csv", "d1/deep/b.csv", "d2/a.txt", "e[x]/c.csv", "top.csv"]
    for name in files:
        storage.write(f"{root}/{name}", b"x")
    for pattern, expected in {
        "*.csv": [4],
        "*/*.csv": [0, 3],
        "**/*.csv": [0, 1, 3, 4],
        "d**.csv": [0, 1],
        "d?": [0, 1, 2],
        "d[!1]/": [2],
        "e[[]x]/*": [3],
        "e[x]/*.csv": [3],
        "d": [],
    }.items():
        assert names(storage.find(f"{root}/{pattern}"), root) == [files[i] for i in expected]


def test_a_streamed_file_appears_whole_or_not_at_all(root):
    path, part = f"{root}/large", random.Random(0).randbytes(1 << 20)
    with storage.writing(path) as stream:
        for _ in range(9):  # enough for an upload in parts
            stream.write(part)
        assert not storage.exists(path)
        stream.close()
    with pytest.raises(ZeroDivisionError), storage.writing(path) as stream:
        stream.write(b"half")
        raise ZeroDivisionError
    assert storage.read(path) == part * 9
    assert names(storage.list_files(root, hidden=True)) == ["large"]


def test_the_last_of_several_files_is_there_only_with_the_others(place, monkeypatch):
    storage.write_together(place, {"data": b"1", "mark": b"1"})
    marked = []
    stores.before_each_write(monkeypatch, lambda _: marked.append(storage.exists(f"{place}/mark")))
    storage.write_together(place, {"data": b"2", "mark": b"2"})
    assert marked == [False, False]
    assert storage.read(f"{place}/data") == storage.read(f"{place}/mark") == b"2"


def test_racing_writers_all_get_the_first_value(root):
    start = threading.Barrier(4)

    def race(path, writer):
        start.wait()
        return storage.write_once(path, b"%d" % writer)

    with ThreadPoolExecutor(4) as pool:
        for number in range(5):
            path = f"{root}/{number}"
            told = {*pool.map(race, [path] * 4, range(4)), storage.write_once(path, b"late")}
            assert told == {storage.read(path)} != {b"late"}
    assert names(storage.list_files(root, hidden=True)) == list("01234")


def test_probing_leaves_nothing(root):
    storage.check_writable(f"{root}/new/folder")
    assert storage.list_files(root, hidden=True) == []


def test_an_unknown_scheme_is_bad_input():
    with pytest.raises(InputError, match="no filesystem is installed for unheard-of://"):
        storage.exists("unheard-of://b/t")
