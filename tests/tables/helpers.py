"""Writes small tables in each format, and reads them back whole."""

import csv
import json
import pickle

import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import ReadOptions, open_table

NAN, INF = float("nan"), float("inf")
SECRET = "hunter2"


def read(path, columns=None, user_id=None, **options):
    """The names, values and ids of a table, after checking what every table promises."""
    table = open_table(str(path), columns, user_id=user_id, options=ReadOptions(**options))
    values, ids = [np.empty((0, len(table.columns)))], []
    for index, piece in enumerate(table.pieces):
        assert piece.index == index
        row = 0
        for rows in pickle.loads(pickle.dumps(piece)).read():
            assert rows.first_row == row
            assert rows.values.dtype == np.float64
            assert rows.values.flags.writeable
            row += len(rows.values)
            values.append(rows.values)
            ids += rows.user_ids.to_pylist() if user_id else []
    assert table.count_rows() == sum(map(len, values))
    return table.columns, np.concatenate(values), ids


def assert_reads(path, expected, *arguments, **options):
    np.testing.assert_array_equal(
        read(path, *arguments, **options)[1], np.array(expected, float), strict=True
    )


def refusal(path, *arguments, **options):
    """The error's message, after checking that it is one line and gives nothing away."""
    with pytest.raises(InputError) as caught:
        read(path, *arguments, **options)
    assert caught.value.__context__ is None
    assert caught.value.__cause__ is None
    message = str(caught.value)
    assert "\n" not in message
    assert SECRET not in message
    return message


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def records(columns):
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def write_parquet(path, columns, **options):
    pq.write_table(pa.table(columns), path, **options)
    return path


def write_avro(path, columns, types=None, **options):
    anything = ["null", "long", "double"]

    def guess(cells):
        if any(isinstance(cell, list) for cell in cells):
            return ["null", {"type": "array", "items": anything}]
        return ["null", "string"] if any(isinstance(cell, str) for cell in cells) else anything

    fields = [
        {"name": name, "type": (types or {}).get(name) or guess(cells)}
        for name, cells in columns.items()
    ]
    with open(path, "wb") as stream:
        schema = {"type": "record", "name": "Row", "fields": fields}
        fastavro.writer(
            stream, schema, records(columns), sync_marker=b"0123456789abcdef", **options
        )
    return path


def write_jsonl(path, columns):
    return write(path, "".join(json.dumps(record) + "\n" for record in records(columns)))


def write_csv(path, columns):
    with open(path, "w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([list(columns), *zip(*columns.values())])
    return path


WRITERS = {"parquet": write_parquet, "avro": write_avro, "jsonl": write_jsonl, "csv": write_csv}
