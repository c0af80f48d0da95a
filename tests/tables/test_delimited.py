import bz2
import gzip
import lzma

import numpy as np
import pytest

from ldp_kmeans.mechanisms.limits import MAX_LINE_BYTES
from ldp_kmeans.tables import text
from tests.tables.helpers import INF, NAN, SECRET, assert_reads, read, refusal, write

CLEAN = "city,x,y\nZürich,1.5,-2\nOslo,1234.25,4\nBern,5,6\n"
POINTS = [[1.5, -2], [1234.25, 4], [5, 6]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")

SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode("utf-16")),
    "xz": lzma.compress(CLEAN.encode()),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("1234.25", '"1234,25"'),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Visits, by city, in 2020, all\n\n" + CLEAN,
    "padded title": "Visits,,\nYear,,\n,,\n" + CLEAN,
    "comments": "# exported, today, 5\n# by: me\n" + CLEAN,
    "group names above": "Place,Position,\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\nOslo", "\n\n  \n,,\nOslo") + ",,\n\n",
    "index": ",city,x,y\n0,Zürich,1.5,-2\n1,Oslo,1234.25,4\n2,Bern,5,6\n",
    "saved index": "Unnamed: 0,city,x,y\n0,Zürich,1.5,-2\n1,Oslo,1234.25,4\n2,Bern,5,6\n",
    "quoted break": 'city,x,y,note\nZürich,1.5,-2,"a\n\n7,""b"""\nOslo,1234.25,4,\nBern,5,6,c\n',
    "stray quote": 'city,x,y,note\nZürich,1.5,-2,5" disk\nOslo,1234.25,4,"a\nb"\nBern,5,6,c\n',
    "spaces before quotes": CLEAN.replace(",", ", ").replace("1.5", '"1.5"'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": CLEAN.replace("\n", ",\n").replace("y,\n", "y\n"),
    "trailing delimiter in header": CLEAN.replace("y\n", "y,\n"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "nul in a note": "city,x,y,note\nZürich,1.5,-2,a\0\nOslo,1234.25,4,\nBern,5,6,c\n",
    "numbered rows": "#,city,x,y\n1,Zürich,1.5,-2\n2,Oslo,1234.25,4\n3,Bern,5,6\n",
    "numpy header": "# " + CLEAN,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "points.csv"


@pytest.mark.parametrize("columns", [None, ["x", "y"]])
@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them_read_like_a_clean_one(path, form, columns):
    names, values, ids = read(write(path, SAVED_AS[form]), columns, "city")
    assert (names, values.tolist(), ids) == (("x", "y"), POINTS, ["Zürich", "Oslo", "Bern"])


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n3,4\n",
        "1,5;2\n3,0;4\n",
        "ann,1.5,2\nbob,3,4\n",
        "#12,1.5,2\nb13,3,4\n",
        "# made today\n1.5,2\n3,4\n",
        "1.5e0 2\n  3   4\n",
    ],
)
def test_a_file_without_a_header_keeps_its_first_row(path, content):
    assert_reads(write(path, content), [[1.5, 2], [3, 4]], ["a", "b"])


def test_columns_without_names_are_called_by_position(path):
    names, values, ids = read(write(path, "007,1,2\n8,3,4\n"), user_id="x0")
    assert (names, values.tolist(), ids) == (("x1", "x2"), [[1, 2], [3, 4]], ["007", "8"])
    assert_reads(path, [[2], [4]], ["x2"])


@pytest.mark.parametrize("header", ["# a b", "a b"])
def test_space_separated_columns_can_have_names(path, header):
    assert_reads(write(path, f"{header}\n1 2\n3 4\n"), [[2, 1], [4, 3]], ["b", "a"])


@pytest.mark.parametrize("content", ["0,1\n.5,1.5\n2.5,3.5\n", ",0,1\n0,.5,1.5\n1,2.5,3.5\n"])
def test_the_numbered_header_of_pandas_is_not_a_row(path, content):
    names, values, _ = read(write(path, content))
    assert (names, values.tolist()) == (("0", "1"), [[0.5, 1.5], [2.5, 3.5]])


@pytest.mark.parametrize("first", ["2019,2020", "0,1"])
def test_a_first_row_that_could_be_either_needs_a_flag(path, first):
    assert "--no-header" in refusal(write(path, f"{first}\n5,7\n"))
    assert_reads(path, [[5, 7]], header=True)
    assert_reads(path, [first.split(","), [5, 7]], header=False)
    assert_reads(path, [[5, 7]], first.split(","))


@pytest.mark.parametrize(
    "first", [f"{SECRET},1,2", f"{SECRET},,", f"{SECRET},oops,2", f"a,{SECRET},{SECRET}"]
)
def test_a_first_row_is_never_quoted_as_a_header(path, first):
    assert str(path) in refusal(
        write(path, f"{first}\nb,3,4\nc,5,6\nd,7,8\n"), ["p", "q", "r", "s"]
    )


def test_an_ambiguous_mark_needs_a_flag(path):
    assert "--decimal" in refusal(write(path, "x;y\n1,234;5\n2,500;6\n"))
    assert_reads(path, [[1.234, 5], [2.5, 6]], decimal=",")
    assert_reads(path, [[1234, 5], [2500, 6]], decimal=".")


def test_one_column_of_decimal_commas_is_not_two_columns(path):
    assert "--decimal" in refusal(write(path, "x\n1,5\n2,5\n"))
    assert_reads(path, [[1.5], [2.5]], decimal=",")


def test_a_comma_beyond_the_sample_is_not_taken_for_thousands(path):
    message = refusal(write(path, "x;y\n" + "1;2\n" * 2000 + "1,234;2\n"))
    assert "line 2002, column 'x'" in message
    assert "--decimal" in message


def test_a_point_among_decimal_commas_is_refused(path):
    assert "line 4, column 'x'" in refusal(write(path, "x;y\n1,5;2\n2,5;2\n3.5;2\n"))


def test_missing_and_infinite_cells(path):
    write(path, "x,y\n1,\nNA,inf\n n/a ,-Infinity\nNaN,null\n2,3\n")
    assert_reads(path, [[1, NAN], [NAN, INF], [NAN, -INF], [NAN, NAN], [2, 3]])


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        (f"c,{SECRET},2", "line 7, column 'x': text where a number belongs"),
        ("c,1,$2", "line 7, column 'y': text where a number belongs"),
        (" ,1,2", "line 7, column 'id': the user id is missing"),
        (f"{SECRET},1", "line 7: expected 3 cells but found 2"),
        (f"c,1,2,{SECRET}", "line 7: expected 3 cells but found 4"),
        (f'"{SECRET},1,2\nd,1,2', "line 7: a quote is not closed"),
        (f'"{SECRET},1,2\n"d,1,2', "line 7: a quote is not closed"),
        ("Total,3,6", "line 7: a row of totals"),
    ],
)
def test_errors_count_lines_as_an_editor_does(path, row, complaint):
    write(path, f'Title\nid,x,y\n"a\nb",1,2\n\nb,2,4\n{row}\n')
    assert refusal(path, user_id="id").startswith(f"{path}, {complaint}")


def test_a_header_is_listed_once_a_name_nearly_matches(path):
    write(path, "Unit Price,y\n1,2\n")
    assert "the columns are 'Unit Price', 'y'" in refusal(path, ["unit_price"])


def test_a_text_column_is_refused_with_its_line(path):
    write(path, f"name,x\n{SECRET},1\n")
    assert "line 2, column 'name'" in refusal(path, ["name", "x"])


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Größe"), ("cp1251", "широта"), ("cp932", "緯度")]
)
def test_names_in_a_code_page_are_found(path, encoding, name):
    assert_reads(write(path, f"{name},y\n1,2\n".encode(encoding)), [[1]], [name])


def test_a_code_page_that_shows_late_matters_only_in_used_cells(path, monkeypatch):
    monkeypatch.setattr(text, "SAMPLE_BYTES", 256)
    write(path, ("id,x\n" + "a,1\n" * 99 + "é,2\n").encode("cp1252"))
    assert read(path)[1].sum() == 101
    assert "line 101, column 'id': not in the expected encoding" in refusal(path, user_id="id")
    assert read(path, user_id="id", encoding="cp1252")[2][-1] == "é"


def test_the_line_length_limit_is_exact(path):
    note = "a" * (MAX_LINE_BYTES - 2)
    rows = "x,note\n" + "1,b\n" * 40
    assert read(write(path, f"{rows}2,{note}\n"))[1].sum() == 42
    assert "line 42: longer than the limit" in refusal(write(path, f"{rows}2,{note}a\n"))


def test_784_columns(path):
    pixels = np.random.default_rng(0).integers(0, 256, (20, 784))
    np.savetxt(path, pixels, "%d", ",", header=",".join(f"p{i}" for i in range(784)), comments="")
    assert_reads(path, pixels)


def test_a_byte_order_mark_for_a_cell_is_text(path):
    assert "line 2, column 'x'" in refusal(write(path, "x\n\ufeff\n1\n2\n"))
