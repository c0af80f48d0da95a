from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from ldp_kmeans.tables.user_ids import in_plain_spelling
from tests.tables.helpers import read, refusal, write, write_avro, write_jsonl, write_parquet

UUID = "6d92078a-8246-4ba4-ae5b-76104861e7dc"


def test_each_id_has_one_plain_spelling():
    changed = {
        "7.0": "7",
        "-7.000": "-7",
        "7,0": "7",
        "7.000000000000000000e+00": "7",
        "1e+05": "100000",
        "1.2345678E7": "12345678",
        UUID.upper(): UUID,
    }
    kept = ["7", "007", "07.0", "7.5", "7,000", "12e3", "1.55e1", "Ann-B", "a.0", "+4930", UUID]
    spelt = in_plain_spelling(pa.array([*changed, *kept]))
    assert spelt.to_pylist() == [*changed.values(), *kept]


def saved_as(form, path, cell):
    columns = {"id": [1.0, float(cell)], "x": [1, 2]}
    width = f"f{cell.itemsize}"
    if form == "npy":
        np.save(path, np.array(list(zip(*columns.values())), width))
    elif form == "avro":
        write_avro(path, columns, {"id": ["null", {"f4": "float", "f8": "double"}[width]]})
    else:
        write_parquet(path, columns | {"id": np.array(columns["id"], width)})
    return path


@pytest.mark.parametrize("form", ["parquet", "avro", "npy"])
@pytest.mark.parametrize("limit", [np.float32(2**24), np.float64(2**53)])
def test_float_ids_are_refused_once_they_cannot_be_exact(tmp_path, form, limit):
    path, column = tmp_path / f"t.{form}", "x0" if form == "npy" else "id"
    assert read(saved_as(form, path, limit - 1), user_id=column)[2][1] == str(int(limit) - 1)
    assert "merges users" in refusal(saved_as(form, path, -limit), user_id=column)


@pytest.mark.parametrize("cell", ["4.611686018427388e+18", "1.0E16", "1.23457E+11"])
def test_ids_that_were_rounded_on_their_way_to_text_are_refused(tmp_path, cell):
    path = write(tmp_path / "t.csv", f"id,x\n1,1\n{cell},2\n")
    assert "line 3, column 'id': the id was rounded" in refusal(path, user_id="id")


def test_large_ids_of_exact_types_are_read(tmp_path):
    assert "rounded" in refusal(
        write_jsonl(tmp_path / "t", {"id": [2.0**62], "x": [1]}), None, "id"
    )
    path = write_parquet(tmp_path / "t", {"id": [Decimal(2**62 + 1)], "x": [1]})
    assert read(path, user_id="id")[2] == [str(2**62 + 1)]


def test_ids_that_are_not_utf8_are_refused(tmp_path):
    ids = pa.array([b"a", b"\xff"]).view(pa.string())
    path = write_parquet(tmp_path / "t.parquet", {"id": ids, "x": [1, 2]})
    assert "row 2, column 'id': not in the expected encoding" in refusal(path, user_id="id")
