"""No single row decides a table's layout, or gets its text into a result."""

import csv
import io
import json

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ldp_kmeans import load_model
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import ReadOptions, open_table
from tests.support import run
from tests.tables.helpers import (
    NAN,
    SECRET,
    WRITERS,
    assert_reads,
    read,
    refusal,
    write,
    write_csv,
    write_parquet,
)

ROWS = 1200
NAMES = ["town", "lat", "lon", "spare"]
POINTS = np.random.default_rng(0).uniform([40, 10], [50, 20], (ROWS, 2)).round(3)
FORMATS = {  # delimiter, decimal mark, header
    "commas.csv": (",", ".", True),
    "no header.csv": (",", ".", False),
    "tabs.tsv": ("\t", ".", True),
    "semicolons.csv": (";", ",", True),
    "semicolons, no header.csv": (";", ",", False),
    "objects.jsonl": None,
}


def table_text(name, row=0, column=0, cell="Oslo"):
    """The table in that format, with one cell replaced."""
    rows = [["Oslo", *point, None] for point in POINTS.tolist()]
    if FORMATS[name] is None:
        rows[row][column] = cell
        return "".join(json.dumps(dict(zip(NAMES, cells))) + "\n" for cells in rows)
    delimiter, decimal, has_header = FORMATS[name]
    rows = [[town, *(str(x).replace(".", decimal) for x in point), ""] for town, *point, _ in rows]
    rows[row][column] = cell
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows([NAMES] * has_header + rows)
    return stream.getvalue()


def columns_of(name):
    return ("x1", "x2") if "no header" in name else ("lat", "lon")


tricky = st.sampled_from(["48,5", "1.234", "7", "", "lat", "Total", "#", '\\",1,2,\n\\"', "a;b;c"])
texts = tricky | st.text('"\\,;\t|\r\n .15e#', max_size=12) | st.text(max_size=8)
places = {
    "name": st.sampled_from(list(FORMATS)),
    "row": st.sampled_from([1, 2, 50, 99, 999, ROWS - 1]),
    "column": st.integers(0, 3),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("one_row")


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(**places, cell=texts)
def test_one_cell_changes_no_other_row(folder, name, row, column, cell):
    path = write(folder / name, table_text(name, row, column, cell))
    try:
        columns, values, _ = read(path)
    except InputError:
        return
    assert (columns, len(values)) == (columns_of(name), ROWS)
    np.testing.assert_array_equal(np.delete(values, row, 0), np.delete(POINTS, row, 0))


@settings(derandomize=True, database=None, deadline=None, max_examples=4)
@given(**places, cell=texts.map(lambda text: text + SECRET))
@example(name="objects.jsonl", row=1, column=3, cell="48.85836")
@example(name="no header.csv", row=1, column=3, cell="48.85836")
def test_one_cell_never_reaches_the_results_of_fit(tmp_path_factory, name, row, column, cell):
    folder = tmp_path_factory.mktemp("fit")
    path, output = write(folder / name, table_text(name, row, column, cell)), folder / "out"
    flags = ("--radius", 90, "--k", 1, "--epsilon", 4, "--protocol", "one-round", "--seed", 1)
    if status := run("fit", path, *flags, "--output", output):
        assert (status, output.exists()) == (2, False)
        return
    model = load_model(output)
    assert (model.domain.columns, model.users) == (columns_of(name), ROWS)
    assert not any(cell[-7:].encode() in file.read_bytes() for file in output.iterdir())


@pytest.mark.parametrize("name", FORMATS)
def test_the_untouched_tables_need_no_flag(tmp_path, name):
    assert_reads(write(tmp_path / name, table_text(name)), POINTS)


BODY = "u2,1.5,2.5\nu3,3.5,4.5\nu4,5.5,6.5\n"


@pytest.mark.parametrize(
    "first",
    [
        "ann,48.858N,2.294E",
        "ann,N48.858,E2.294",
        "ann,48°51',east",
        "ann,12kg,5ft",
        "ann,lat=48,lon=2",
        "ann,ann@example.org,none given",
        "ann,unknown,?",
        "u1,north,east",
    ],
)
def test_a_first_row_that_may_be_a_user_is_not_taken_for_names(tmp_path, first):
    message = refusal(path := write(tmp_path / "t.csv", f"{first}\n{BODY}"))
    assert "--header or --no-header" in message
    assert not any(cell in message.removeprefix(str(path)) for cell in first.split(",")[1:])
    assert read(path, header=True)[0] == read(path, first.split(",")[1:])[0]


@pytest.mark.parametrize(
    "names", ["pm2.5,pm10", "2020-01,2020-02", "7d_spend,30d_spend", "age,1stFloor", "Größe,% 5+"]
)
def test_ordinary_names_with_digits_need_no_flag(tmp_path, names):
    assert read(write(tmp_path / "t.csv", f"id,{names}\n{BODY}"))[0] == tuple(names.split(","))


@pytest.mark.parametrize(
    ("name", "cell"), [("csv", 5), ("jsonl", 5), *((name, [5, 6]) for name in list(WRITERS)[:3])]
)
def test_a_column_needs_more_than_a_few_rows(tmp_path, name, cell):
    def filled_in(rows):
        columns = {"x": [1] * 60, SECRET: [cell] * rows + [None] * (60 - rows)}
        return WRITERS[name](tmp_path / f"t.{name}", columns)

    assert read(filled_in(1))[0] == ("x",)
    assert "--columns" in refusal(filled_in(2))
    assert SECRET in read(filled_in(10))[0][-1]


def test_one_list_does_not_set_the_dimension(tmp_path):
    path = write_parquet(tmp_path / "t.parquet", {"v": [[1, 2]] + [None] * 59})
    assert "too few rows" in refusal(path, ["v"])
    assert read(path, ["v_0", "v_1"])[1].shape == (60, 2)


def test_a_part_of_one_row_has_no_more_say_than_any_row(tmp_path):
    write(tmp_path / "0.jsonl", json.dumps({"x": 1, SECRET: 2}))
    write(tmp_path / "1.jsonl", '{"x": 1, "y": 2}\n' * 50)
    names, values, _ = read(tmp_path)
    assert names == ("x", "y")
    np.testing.assert_array_equal(values[:2], [[1, NAN], [1, 2]])
    assert "no column 'z'" in refusal(tmp_path, ["z"])


def test_a_long_cell_does_not_crowd_out_the_sample(tmp_path):
    columns = {"note": ["a\n" * 200_000] + ["b"] * 99, "x": [1] * 100, "y": [None] * 50 + [2] * 50}
    assert read(write_csv(tmp_path / "t.csv", columns))[0] == ("x", "y")


@pytest.mark.parametrize("odd_rows", [1, 20])
def test_a_few_decimal_commas_do_not_turn_points_into_thousands(tmp_path, odd_rows):
    path = write(
        tmp_path / "t.csv", "x,y\n" + '"48,5","12,5"\n' * odd_rows + "48.123,12.456\n" * 900
    )
    assert "--decimal" in refusal(path)


def test_one_decimal_comma_says_nothing_of_thousands_further_down(tmp_path):
    start = "x;y\n2,5;1\n" + "1;2\n" * 1500
    assert read(write(tmp_path / "t.csv", start))[1][0, 0] == 2.5
    assert "line 1503" in refusal(write(tmp_path / "t.csv", f"{start}1.234;2\n"))


def test_one_ragged_row_does_not_change_the_delimiter(tmp_path):
    path = write(tmp_path / "t.csv", "1,5;2,5\n" * 30 + "1,5;2;,5\n" + "1,5;2,5\n" * 30)
    assert "line 31: expected 2 cells" in refusal(path)
    assert "--delimiter" in refusal(write(path, "1;a|2\n" * 30))


def test_one_broken_row_does_not_change_the_encoding(tmp_path):
    path = write(tmp_path / "t.csv", "Größe,note\n1,a\n".encode() + b"2,\xe9\n")
    assert read(path)[0] == ("Größe",)
    write(path, "id,x\nZoë Müller".encode() + b"\xa0,1\n")
    assert "--encoding" in refusal(path, user_id="id")


def test_a_table_says_how_its_layout_was_settled(tmp_path):
    text = str(write(tmp_path / "t.csv", "x,y\n1,2\n"))
    assert set(dict(open_table(text).layout).values()) == {"inferred"}
    assert dict(open_table(text, ["x"], options=ReadOptions(header=True, decimal=".")).layout) == {
        "columns": "declared",
        "header": "declared",
        "delimiter": "inferred",
        "decimal": "declared",
        "encoding": "inferred",
    }
    typed = str(write_parquet(tmp_path / "t.parquet", {"x": [1]}))
    assert open_table(typed).layout == (("columns", "schema"),)
