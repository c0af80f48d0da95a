import json
import struct
import sys
import zlib

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from tests.tables.helpers import NAN, assert_reads, read, refusal, write, write_parquet


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """Overwritten, given a new column, checkpointed, and then with a row deleted."""
    path = tmp_path_factory.mktemp("lake") / "my table"
    rows = pa.table({"x": [1.0, 2.0, 3.0], "site": ["a b", "a b", "c%d"]})
    write_deltalake(path, rows, partition_by="site")
    write_deltalake(path, rows, mode="overwrite")
    more = pa.table({"x": [4.0], "site": ["e"], "y": [5.0]})
    write_deltalake(path, more, mode="append", schema_mode="merge")
    DeltaTable(path).create_checkpoint()
    DeltaTable(path).delete("x = 2")
    return path


LIVE = [[1, NAN], [3, NAN], [4, 5]]


@pytest.mark.parametrize("pattern", ["", "/", "/*/*.parquet", "/.."])
def test_only_the_live_rows_are_read(lake, pattern):
    assert_reads(f"{lake}{pattern}", LIVE)
    assert read(f"{lake}{pattern}", ["x"], "site")[2] == ["a b", "c%d", "e"]


def test_one_partition_has_only_its_live_rows_too(lake):
    assert_reads(next(lake.glob("site=a*")), [[1]], ["x"])


def test_a_table_under_two_names_is_read_once(lake, tmp_path):
    for name in ("latest", "v1"):
        (tmp_path / name).symlink_to(lake)
    assert_reads(tmp_path, LIVE)


def test_a_remote_table(lake):
    from tests.bucket import OBJECTS

    files = (path for path in lake.rglob("*") if path.is_file())
    OBJECTS.update({f"bucket://lake/t/{p.relative_to(lake)}": p.read_bytes() for p in files})
    assert_reads("bucket://lake/t", LIVE)


def test_without_the_package_the_extra_is_named(lake, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert ".[delta]" in refusal(lake)


def test_renamed_columns_and_deletion_vectors(tmp_path):
    """As Databricks writes by default. `deltalake` writes neither, so the log is made here."""
    data = write_parquet(tmp_path / "a.parquet", {"col-1": [1.0, 2.0, 3.0], "col-2": [7, None, 9]})
    bitmap = struct.pack("<iqI IIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, 1)  # of row 1
    stored = struct.pack(">bi", 1, len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    write(tmp_path / "deletion_vector_00000000-0000-0000-0000-000000000000.bin", stored)
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1, "cardinality": 1}
    fields = [
        {"name": name, "type": kind, "nullable": True}
        | {
            "metadata": {
                "delta.columnMapping.id": n,
                "delta.columnMapping.physicalName": f"col-{n}",
            }
        }
        for n, name, kind in [(1, "x", "double"), (2, "user", "long")]
    ]
    features = dict.fromkeys(
        ["readerFeatures", "writerFeatures"], ("deletionVectors", "columnMapping")
    )
    actions = {
        "protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features},
        "metaData": {
            "id": "t",
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps({"type": "struct", "fields": fields}),
            "partitionColumns": [],
            "configuration": {"delta.columnMapping.mode": "name"},
        },
        "add": {
            "path": data.name,
            "partitionValues": {},
            "size": data.stat().st_size,
            "modificationTime": 0,
            "dataChange": True,
            "stats": '{"numRecords": 3}',
            "deletionVector": vector | {"sizeInBytes": len(bitmap)},
        },
    }
    log = "\n".join(json.dumps({name: action}) for name, action in actions.items())
    write(tmp_path / "_delta_log" / f"{0:020d}.json", log)
    names, values, ids = read(tmp_path, user_id="user")
    assert (names, values.tolist(), ids) == (("x",), [[1], [3]], ["7", "9"])
