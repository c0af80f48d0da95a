"""Tables of several files: every row is read once, and under the right names."""

import errno
import gzip
import os

import numpy as np
import pytest

from ldp_kmeans import storage
from ldp_kmeans.tables import open_table
from tests.tables.helpers import (
    NAN,
    WRITERS,
    assert_reads,
    read,
    refusal,
    write,
    write_parquet,
)


@pytest.mark.parametrize("pattern", ["", "/*", "/**/*.csv"])
def test_links_lead_to_each_file_once(tmp_path, pattern):
    first = write(tmp_path / "t" / "day=1" / "a.csv", "x\n1\n")
    write(tmp_path / "elsewhere" / "b.csv", "x\n2\n")
    os.symlink(first.parent, tmp_path / "t" / "current")
    os.symlink(tmp_path / "elsewhere", tmp_path / "t" / "day=2")
    os.symlink(tmp_path / "t", first.parent / "loop")
    os.link(first, tmp_path / "t" / "also.csv")
    assert_reads(f"{tmp_path}/t{pattern}", [[1, 1], [2, 2]], ["x", "day"])


def test_a_part_beside_its_compressed_copy_is_refused(tmp_path):
    write(tmp_path / "a.csv.gz", gzip.compress(write(tmp_path / "a.csv", "x\n1\n").read_bytes()))
    assert "uncompressed copy" in refusal(tmp_path)


def test_only_files_are_skipped_for_their_names(tmp_path):
    for folder in ("site=a.md", "_day=0", "readme", "b.crc", "_temporary", ".staging=1"):
        write(tmp_path / folder / "part.csv", "x\n1\n")
    assert len(read(tmp_path)[1]) == 4


@pytest.mark.parametrize("name", WRITERS)
def test_partitions_are_columns_when_they_are_asked_for(tmp_path, name):
    for folder in ("user=a%2Fb/age=30", "user=c/age=__HIVE_DEFAULT_PARTITION__"):
        (tmp_path / folder).mkdir(parents=True)
        WRITERS[name](tmp_path / folder / f"part.{name}", {"x": [1, 2]})
    assert read(tmp_path)[0] == ("x",)
    _, values, ids = read(tmp_path, ["age", "x"], "user")
    np.testing.assert_array_equal(values, [[30, 1], [30, 2], [NAN, 1], [NAN, 2]])
    assert ids == ["a/b", "a/b", "c", "c"]
    assert_reads(tmp_path, [[30], [30], [NAN], [NAN]], ["age"])
    assert "column 'user': text where a number belongs" in refusal(tmp_path, ["user"])
    assert "the user id is missing" in refusal(tmp_path, user_id="age")


@pytest.mark.parametrize("pattern", ["", "/data", "/data/*/*.parquet"])
@pytest.mark.parametrize(
    ("kind", "record"),
    [("Iceberg", "metadata/v1.metadata.json"), ("Hudi", "data/.hoodie/hoodie.properties")],
)
def test_tables_that_keep_old_rows_are_refused_by_name(tmp_path, kind, record, pattern):
    write(tmp_path / record, "{}")
    (tmp_path / "data" / "day=1").mkdir(parents=True)
    write_parquet(tmp_path / "data" / "day=1" / "a.parquet", {"x": [1]})
    assert f"Apache {kind} table" in refusal(f"{tmp_path}{pattern}")


@pytest.mark.parametrize("columns", [None, ["y", "x"]])
def test_parts_without_a_header_take_the_names_of_those_with_one(tmp_path, columns):
    write(tmp_path / "xaa.csv", "y,x,note\n1.5,8.5,a\n")
    write(tmp_path / "xab.csv", "1.5,8.5,\n")
    assert_reads(tmp_path, [[1.5, 8.5]] * 2, columns)
    assert_reads(tmp_path, [[8.5, 1.5]] * 2, ["x", "y"])
    write(tmp_path / "xac.csv", "x,y,note\n8.5,1.5,a\n")
    assert "give every part a header" in refusal(tmp_path, columns)


@pytest.mark.parametrize("name", WRITERS)
def test_a_column_that_is_empty_in_the_first_part_is_used(tmp_path, name):
    for part, cell in enumerate([None, 2]):
        WRITERS[name](tmp_path / f"{part}.{name}", {"x": [1, 1], "y": [cell, cell]})
    assert_reads(tmp_path, [[1, NAN], [1, NAN], [1, 2], [1, 2]])


@pytest.mark.parametrize("name", ["parquet", "avro", "jsonl"])
def test_lists_have_one_length_in_all_parts(tmp_path, name):
    WRITERS[name](tmp_path / f"0.{name}", {"v": [None, []]})
    WRITERS[name](tmp_path / f"1.{name}", {"v": [[1, 2], [3, 4]]})
    assert_reads(tmp_path, [[NAN, NAN], [NAN, NAN], [1, 2], [3, 4]], ["v"])
    WRITERS[name](tmp_path / f"2.{name}", {"v": [[1, 2, 3]]})
    assert f"2.{name}, column 'v': its lists do not have 2 numbers" in refusal(tmp_path, ["v"])


def test_all_parts_are_read_in_one_code_page(tmp_path):
    names = ["Ян", "Александр Петров", "Екатерина Смирнова", "Владимир Кузнецов", "Ольга Иванова"]
    for part, own in enumerate([names * 3, names[:1]]):
        lines = "".join(f"{name},1\n" for name in own)
        write(tmp_path / f"{part}.csv", f"id,x\n{lines}".encode("cp1251"))
    ids = read(tmp_path, user_id="id")[2]
    assert ids[-1] == ids[0] != read(tmp_path / "1.csv", user_id="id")[2][0]
    assert "which is a guess" in open_table(str(tmp_path), user_id="id").notes[0]


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("moment", ["opening", "reading"])
def test_a_store_that_fails_is_not_a_damaged_file(tmp_path, monkeypatch, name, moment):
    path = str(WRITERS[name](tmp_path / f"t.{name}", {"x": [1, 2]}))
    table, open_file = open_table(path), storage.open_file

    def failing(location):
        def read(*_):
            raise storage.StorageError(errno.EACCES, "access denied", location)

        stream = open_file(location)
        stream.read = read
        return stream

    monkeypatch.setattr(storage, "open_file", failing)
    with pytest.raises(storage.StorageError, match="access denied"):
        open_table(path) if moment == "opening" else list(table.pieces[0].read())
