import gzip
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import ReadOptions, open_table
from ldp_kmeans.tables.listing import NoInput
from tests.tables.helpers import (
    SECRET,
    WRITERS,
    assert_reads,
    read,
    refusal,
    write,
    write_parquet,
)


@pytest.fixture
def folder(tmp_path):
    """Part files in every format, with their columns in changing order and case."""
    for part, (name, writer) in enumerate(WRITERS.items()):
        columns = {"x": [part], "y": [part + 0.5], "id": [7]}
        if part % 2:
            columns = {"ID": ["7"], "Y": columns["y"], "X": columns["x"]}
        writer(tmp_path / f"part-{part}.{name}", columns)
    write(tmp_path / "part-8.csv", "")
    write(tmp_path / "part-9.csv", "x,y,id\n")
    for name in ("_SUCCESS", ".part-0.crc", "_temporary/part-0.csv", "README.md"):
        write(tmp_path / name, "x,y,id\n9,9,9\n")
    return tmp_path


FOLDER_POINTS = [[part, part + 0.5] for part in range(4)]


@pytest.mark.parametrize("pattern", ["", "/", "/*", "/**", "/part-?.*"])
def test_a_folder_of_parts_is_one_table(folder, pattern):
    names, values, ids = read(f"{folder}{pattern}", user_id="id")
    assert (names, values.tolist(), ids) == (("x", "y"), FOLDER_POINTS, ["7"] * 4)


def test_a_beam_filesystem(folder):
    from tests.bucket import OBJECTS

    OBJECTS.update(
        {f"bucket://tables/t/{p.name}": p.read_bytes() for p in folder.iterdir() if p.is_file()}
    )
    for pattern in ("bucket://tables/t", "bucket://tables/t/", "bucket://tables/t/*"):
        assert_reads(pattern, FOLDER_POINTS, ["x", "y"])
    assert_reads("bucket://tables/t/part-1.avro", FOLDER_POINTS[1:2], ["x", "y"])
    assert "no data files" in refusal("bucket://tables/other")
    assert "no filesystem" in refusal("unheard-of://b/t")


def test_reading_loads_no_heavy_library(folder):
    write(folder / "part-5.csv", "x;y;id\n1.000,5; n/a ;é\n".encode("cp1252"))
    write_parquet(folder / "part-6", {"x": [Decimal(1), None], "y": [1, None], "id": [7.0, 8.0]})
    program = f"""
import sys
from ldp_kmeans.tables import open_table
table = open_table({str(folder)!r}, user_id="id")
print(sum(len(rows.values) for piece in table.pieces for rows in piece.read()))
print(*sorted({{"pandas", "scipy", "sklearn", "apache_beam"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["7"]


def test_a_name_with_brackets_is_a_file(tmp_path):
    write(tmp_path / "a1.csv", "x\n2\n")
    assert_reads(write(tmp_path / "a[1].csv", "x\n1\n"), [[1]])


def test_pieces_do_not_depend_on_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path / "data" / "t.csv", "x\n1\n").parent)
    table = open_table("t.csv")
    monkeypatch.chdir(tmp_path)
    assert next(table.pieces[0].read()).values.tolist() == [[1]]


def test_an_exact_name_wins_and_a_loose_one_must_be_unique(tmp_path):
    path = write(tmp_path / "t.csv", "ab,AB, Cd \n1,2,3\n")
    assert read(path, ["AB", "cd"])[0] == ("AB", "cd")
    assert_reads(path, [[2, 3]], ["AB", "cd"])
    assert "2 columns match 'Ab'" in refusal(path, ["Ab"])


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("columns", "user_id", "complaint"),
    [
        (["x", "z"], None, "no column 'z'; the columns are 'name', 'x'"),
        (["x"], "who", "no column 'who'"),
        (["name"], None, "column 'name': does not hold numbers"),
        (["x", "X"], None, "asked for twice"),
        (["x"], "x", "both the user id and a coordinate"),
        (None, "x", "no numeric columns"),
    ],
)
def test_wrong_columns_are_refused_on_opening(tmp_path, name, columns, user_id, complaint):
    path = WRITERS[name](tmp_path / f"t.{name}", {"name": [SECRET], "x": [1]})
    with pytest.raises(InputError, match=complaint) as caught:
        open_table(str(path), columns, user_id=user_id)
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (7, "7"),
        (7.0, "7"),
        (Decimal(7), "7"),
        (" 007", "007"),
        (b"7", "7"),
        (b"\xff\x00", "ff00"),
        (2**60 + 1, str(2**60 + 1)),
    ],
)
def test_ids_of_any_type_become_text(tmp_path, cell, text):
    path = write_parquet(tmp_path / "t.parquet", {"id": [cell], "x": [1]})
    assert read(path, user_id="id")[2] == [text]


def test_a_fraction_is_no_id(tmp_path):
    path = write_parquet(tmp_path / "t.parquet", {"id": [1.0, 1.5], "x": [1, 2]})
    assert "row 2, column 'id'" in refusal(path, user_id="id")


@pytest.mark.parametrize("name", WRITERS)
def test_a_table_without_rows(tmp_path, name):
    assert "no rows" in refusal(WRITERS[name](tmp_path / f"t.{name}", {"x": []}))


def test_paths_that_lead_nowhere(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "no data files" in refusal(tmp_path / "*.csv")
    with pytest.raises(NoInput, match="no data files"):
        open_table(str(tmp_path))


@pytest.mark.parametrize("name", ["parquet", "avro", "npy", "csv.gz"])
@pytest.mark.parametrize("kept", [0.1, 0.5, 0.99])
def test_a_file_cut_short(tmp_path, name, kept):
    path = tmp_path / f"t.{name}"
    if name == "npy":
        np.save(path, np.ones((99, 2)))
    elif name == "csv.gz":
        write(path, gzip.compress(str.encode("".join(f"{SECRET},{n}\n" for n in range(99)))))
    else:
        WRITERS[name](path, {"name": [SECRET] * 99, "x": list(range(99))})
    content = path.read_bytes()
    assert "cut short or corrupt" in refusal(write(path, content[: int(kept * len(content))]))


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("t.xlsx", b"PK\x03\x04", "spreadsheet"),
        ("t.bin", bytes(range(256)), "not a table in a known format"),
        ("t.parquet", b"x\n1\n", "--format"),
        ("t.json", b'[{"x": 1},\n{"x": 2}]', "no array around them"),
    ],
)
def test_other_kinds_of_file(tmp_path, name, content, complaint):
    assert complaint in refusal(write(tmp_path / name, content))


def test_options_overrule_detection(tmp_path):
    path = write(tmp_path / "t.parquet", "x:y\n1:2\n")
    assert_reads(path, [[1, 2]], format="csv", delimiter=":")
    assert ReadOptions(delimiter="tab").delimiter == "\t"


@pytest.mark.parametrize("option", ["format", "encoding", "delimiter", "decimal"])
def test_a_bad_option_names_its_flag(option):
    with pytest.raises(InputError, match=f"--{option}"):
        ReadOptions(**{option: "nonsense"})
