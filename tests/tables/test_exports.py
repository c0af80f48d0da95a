"""Files as Spark, polars, Arrow, pandas and R write them."""

import datetime
import io
import json
import zlib

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ldp_kmeans.tables import open_table, text
from tests.tables.helpers import (
    NAN,
    SECRET,
    assert_reads,
    read,
    refusal,
    write,
    write_avro,
    write_jsonl,
    write_parquet,
)

FRAME = pd.DataFrame({"x": [1.5, 2.5, 3.5], "y": [4.5, 5.5, 6.5]})
DENSE = {"type": 1, "size": None, "indices": None, "values": [1.0, 2.0, 3.0]}
SPARSE = {"type": 0, "size": 3, "indices": [2], "values": [9.0]}


@pytest.mark.parametrize("writer", [write_parquet, write_jsonl])
def test_spark_vectors(tmp_path, writer):
    zero = SPARSE | {"indices": [], "values": []}
    path = writer(tmp_path / "t", {"label": [0] * 5, "f": [SPARSE, DENSE, None, zero, DENSE]})
    assert_reads(path, [[0, 0, 9], [1, 2, 3], [NAN] * 3, [0, 0, 0], [1, 2, 3]])
    for wrong in ({"size": 4}, {"indices": [3]}, {"indices": [-1]}, {"indices": [0, 1]}):
        assert " 3, column 'f'" in refusal(writer(path, {"f": [DENSE, DENSE, SPARSE | wrong]}))


def test_arrow_tensors_and_list_views(tmp_path):
    points = np.arange(8.0).reshape(2, 4)
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(points.reshape(2, 2, 2))
    for column in (tensors, pa.array(points.tolist(), pa.list_view(pa.float64()))):
        assert_reads(write_parquet(tmp_path / "t.parquet", {"v": column}), points)


def test_polars_arrays_with_nulls_beside_a_type_that_arrow_lacks(tmp_path):
    frame = pl.DataFrame({"v": pl.Series([[1, 2], None], dtype=pl.Array(pl.Float32, 2))})
    for more in ({}, {"big": pl.Series([1, 2], dtype=pl.Int128)}):
        frame.with_columns(**more).write_parquet(tmp_path / "t.parquet")
        assert_reads(tmp_path / "t.parquet", [[1, 2], [NAN, NAN]])


def test_a_duration_is_not_a_coordinate(tmp_path):
    path = write_parquet(tmp_path / "t.parquet", {"x": [1], "wait": [datetime.timedelta(1)]})
    assert read(path)[0] == ("x",)


def test_row_groups_count_for_more_than_the_footer(tmp_path):
    path = write_parquet(tmp_path / "t.parquet", {"x": [1, 2, 3]})
    three_rows, then_row_groups = b"\x16\x06", b"\x19\x1c"
    before, found, after = path.read_bytes().partition(three_rows + then_row_groups)
    assert found
    assert_reads(write(path, before + b"\x16\x00" + then_row_groups + after), [[1], [2], [3]])


@pytest.mark.parametrize(
    ("kind", "cell"),
    [
        ({"type": "long", "logicalType": "timestamp-micros"}, 2**63 - 1),
        (["null", {"type": "int", "logicalType": "date"}], -800_000),
        ({"type": "array", "items": {"type": "string", "logicalType": "uuid"}}, [""]),
        ("string", "broken"),
    ],
)
def test_an_unused_avro_field_is_not_decoded(tmp_path, kind, cell):
    path = write_avro(tmp_path / "t.avro", {"other": [cell], "x": [1]}, {"other": kind})
    assert_reads(write(path, path.read_bytes().replace(b"broken", b"\xff" * 6)), [[1]])


@pytest.mark.parametrize("chunk_bytes", [7, 1000])
@pytest.mark.parametrize(
    "note", [r'"15\" screen, used"', r'"say \"hi\""', '"a\\" \nb,c"', r'"\\\", b"', '"C:\\"']
)
@pytest.mark.parametrize("plain_rows", [0, 3])
def test_quotes_escaped_as_spark_does(tmp_path, monkeypatch, note, plain_rows, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    rows = ["plain,1,2\n"] * plain_rows + [f"{note},1,2\n"] * 2
    assert_reads(write(tmp_path / "t.csv", "note,x,y\n" + "".join(rows)), [[1, 2]] * len(rows))


@pytest.mark.parametrize("options", [{}, {"header": True}])
@pytest.mark.parametrize("index", [[0, 1, 2], ["ann", "bob", "cy"]])
def test_rows_with_names_under_a_header_one_cell_short(tmp_path, index, options):
    path = write(tmp_path / "t.csv", FRAME.set_axis(index).to_csv(index_label=False))
    assert read(path, **options)[0] == ("x", "y")
    assert_reads(path, FRAME.to_numpy()[:, ::-1], ["y", "x"], **options)


def test_an_index_that_was_saved_again_and_again(tmp_path):
    frame = FRAME.reset_index()
    for _ in range(2):
        frame = pd.read_csv(io.StringIO(frame.to_csv()))
    assert read(write(tmp_path / "t.csv", frame.to_csv()))[0] == ("x", "y")


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "values"])
def test_one_json_document_is_not_json_lines(tmp_path, orient):
    assert "JSON Lines" in refusal(write(tmp_path / "t.json", FRAME.to_json(orient=orient)))


@pytest.mark.parametrize("columns", [None, ["p"], ["p.x"]])
@pytest.mark.parametrize("writer", [write_parquet, write_jsonl])
def test_nested_fields_are_named_as_the_cause(tmp_path, writer, columns):
    assert "nested" in refusal(writer(tmp_path / "t", {"p": [{"x": 1}] * 2}), columns)


@pytest.mark.parametrize(
    ("name", "content", "codec"),
    [
        ("part-0", zlib.compress(b"x\n1\n"), "deflate"),
        ("part.csv.deflate", zlib.compress(b"x\n1\n", 9), "deflate"),
        ("part.csv.snappy", b"\0\0\0\4", "Snappy"),
    ],
)
def test_a_compression_that_is_not_read_is_named(tmp_path, name, content, codec):
    assert codec in refusal(write(tmp_path / name, content))


def test_names_match_a_list_by_position_only_if_nothing_else_could_be_meant(tmp_path):
    row = {"name": SECRET, "screen": [39, 84]}
    path = write(tmp_path / "t.jsonl", json.dumps(row))
    assert_reads(path, [[39, 84]], ["lat", "lon"])
    assert "by position: 'lat' is 'screen_0'" in open_table(str(path), ["lat", "lon"]).notes[0]
    assert open_table(str(path), ["screen"]).notes == ()
    assert "only 1 of the 2" in open_table(str(path), ["screen_0"]).notes[0]
    write(path, json.dumps(row | {"latitude": 48.9}))
    assert "no column 'lat'; the columns are" in refusal(path, ["lat", "lon"])


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r\r\n"])
@pytest.mark.parametrize("chunk_bytes", [5, 1000])
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (",\nx,y\n,\n1,2\n\n,\n,\n3,4\n,\n\n", [[NAN] * 2, [1, 2], [NAN] * 2, [NAN] * 2, [3, 4]]),
        ("\nx\n1\n\n3\n\n", [[1], [NAN], [3]]),
        ('x\n1\n""\n,\n \n', [[1], [NAN], [NAN], [NAN]]),
    ],
)
def test_a_line_of_nulls_is_a_user_and_padding_is_not(
    tmp_path, monkeypatch, content, expected, chunk_bytes, line_end
):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    assert_reads(write(tmp_path / "t.csv", content.replace("\n", line_end)), expected)
