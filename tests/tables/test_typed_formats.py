import datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ldp_kmeans.tables import avro, npy, open_table, parquet, source
from tests.tables.helpers import (
    INF,
    NAN,
    SECRET,
    WRITERS,
    assert_reads,
    read,
    refusal,
    write,
    write_avro,
    write_jsonl,
    write_parquet,
)

LIST_FORMATS = ["parquet", "avro", "jsonl"]


def test_parquet_numbers_of_every_type(tmp_path):
    columns = {
        "small": pa.array([-1, None], pa.int8()),
        "large": pa.array([2**63 + 1, 0], pa.uint64()),
        "half": pa.array(np.array([0.5, INF], np.float16)),
        "money": pa.array([Decimal("0.57"), None]),
        "coded": pa.array([7, 7]).dictionary_encode(),
        "day": [datetime.date(2020, 1, 1)] * 2,
        "flag": [True, False],
    }
    path = write_parquet(tmp_path / "t.parquet", columns)
    assert_reads(path, [[-1, 2.0**63, 0.5, 0.57, 7], [NAN, 0, INF, NAN, 7]])


def test_a_pandas_index_is_not_a_coordinate(tmp_path):
    table = pa.table({"x": [1], "key": [9]}, metadata={"pandas": '{"index_columns": ["key"]}'})
    pq.write_table(table, path := tmp_path / "t.parquet")
    assert_reads(path, [[1]])
    assert_reads(path, [[9]], ["key"])


def test_avro_decimals_are_numbers_and_dates_are_not(tmp_path):
    money = {"type": "fixed", "name": "Money", "size": 8, "logicalType": "decimal"}
    types = {
        "a": ["null", money | {"precision": 9, "scale": 2}],
        "b": "Money",
        "day": {"type": "int", "logicalType": "date"},
    }
    columns = {"a": [Decimal("0.57"), None], "b": [Decimal(2), Decimal(3)], "day": [1, 2]}
    path = write_avro(tmp_path / "t.avro", columns, types, codec="deflate")
    assert_reads(path, [[0.57, 2], [NAN, 3]])


@pytest.mark.parametrize("name", LIST_FORMATS)
def test_a_list_column_is_the_vector(tmp_path, name):
    columns = {"label": [1, 2, 3, 4], "v": [None, [1.0, 2.0], [], [3.0, None]]}
    path = WRITERS[name](tmp_path / f"t.{name}", columns)
    points = np.array([[NAN, NAN], [1, 2], [NAN, NAN], [3, NAN]])
    for asked, names in [(None, ("v_0", "v_1")), (["v"], ("v_0", "v_1"))]:
        assert read(path, asked)[0] == names
        assert_reads(path, points, asked)
    assert_reads(path, points[:, ::-1], ["v_1", "v_0"])
    assert_reads(path, np.c_[points[:, 1], [1, 2, 3, 4]], ["v_1", "label"])
    assert "a list of 2" in refusal(path, ["a", "b", "c"])


@pytest.mark.parametrize("name", LIST_FORMATS)
def test_a_list_of_another_length_is_refused(tmp_path, name):
    path = WRITERS[name](tmp_path / f"t.{name}", {"v": [[1, 2], [3, 4], [5], [6, 7, 8]]})
    assert " 3, column 'v': the list does not have 2 numbers" in refusal(path)


def test_two_list_columns_need_a_choice(tmp_path):
    path = write_parquet(tmp_path / "t.parquet", {"v": [[1, 2]], "w": [[3]]})
    assert "--columns" in refusal(path)
    assert_reads(path, [[3, 1, 2]], ["w", "v"])


@pytest.mark.parametrize("name", ["parquet", "avro"])
def test_pieces_cover_the_file_and_errors_count_rows_across_them(tmp_path, monkeypatch, name):
    monkeypatch.setattr(parquet, "PIECE_ROWS", 25)
    monkeypatch.setattr(avro, "PIECE_BYTES", 97)
    monkeypatch.setattr(source, "BLOCK_VALUES", 7)
    options = {"row_group_size": 10} if name == "parquet" else {"sync_interval": 30}
    columns = {"x": list(range(100)), "id": [None if row == 87 else "a" for row in range(100)]}
    path = WRITERS[name](tmp_path / f"t.{name}", columns, **options)
    assert len(open_table(str(path)).pieces) >= 4
    assert_reads(path, np.arange(100)[:, None])
    assert "row 88, column 'id': the user id is missing" in refusal(path, user_id="id")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f8", ">f4", "u1"])
def test_npy_in_any_layout(tmp_path, monkeypatch, order, dtype):
    monkeypatch.setattr(npy, "PIECE_ROWS", 7)
    monkeypatch.setattr(npy, "BLOCK_VALUES", 9)
    points = np.arange(60).reshape(20, 3)
    np.save(path := tmp_path / "t.npy", points.astype(dtype, order=order))
    assert_reads(path, points, ["a", "b", "c"])
    names, values, ids = read(path, user_id="x1")
    assert (names, ids) == (("x0", "x2"), [str(n) for n in points[:, 1]])
    assert values.tolist() == points[:, ::2].tolist()


def test_npy_vectors_and_records(tmp_path):
    np.save(path := tmp_path / "t.npy", np.arange(2))
    assert_reads(path, [[0], [1]])
    np.save(path, np.array([("ann", 1.5, 2)], [("id", "U3"), ("x", "f4"), ("y", "i2")]))
    names, values, ids = read(path, user_id="id")
    assert (names, values.tolist(), ids) == (("x", "y"), [[1.5, 2]], ["ann"])


@pytest.mark.parametrize(
    ("array", "complaint"),
    [
        (np.array([SECRET], object), "real numbers"),
        (np.ones(2, complex), "real numbers"),
        (np.ones((2, 2, 2)), "(rows, columns)"),
        (np.ones((1, 5000)), "limit of 4096"),
    ],
)
def test_npy_that_is_no_table(tmp_path, array, complaint):
    np.save(path := tmp_path / "t.npy", array)
    assert complaint in refusal(path)


def test_json_keys_may_be_absent_and_numbers_may_be_text(tmp_path):
    lines = '{"id": 7, "x": 1, "y": "2.5"}\n\n{"y": Infinity, "id": "7", "z": {"a": 1}}\n'
    path = write(tmp_path / "t.jsonl", lines)
    assert_reads(path, [[1, 2.5], [NAN, INF]], user_id="id")
    assert read(path, user_id="id")[2] == ["7", "7"]


def test_json_lists_match_by_position(tmp_path):
    assert_reads(write(tmp_path / "t", "[1, 2]\n[3, null]\n"), [[1, 2], [3, NAN]], ["a", "b"])


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (f'{{"x": "{SECRET}"}}', ", column 'x': text where a number belongs"),
        ('{"x": true}', ", column 'x': text where a number belongs"),
        (f'{{"x": 1, "{SECRET}', ": not one whole JSON object"),
        ('{"x": 1} {"x": 2}', ": not one whole JSON object"),
        ("null", ": not one whole JSON object"),
    ],
)
def test_a_bad_json_line_beyond_the_sample(tmp_path, line, complaint):
    path = write(tmp_path / "t.jsonl", '{"x": 1}\n' * 1500 + f"\n{line}\n")
    assert f"line 1502{complaint}" in refusal(path)


def test_text_inside_a_json_list(tmp_path):
    path = write_jsonl(tmp_path / "t.jsonl", {"v": [[1, 2], None, [3, SECRET]]})
    assert "line 3, column 'v': text" in refusal(path)
