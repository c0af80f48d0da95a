"""Tables on every store: `make test-stores` runs these against S3 and GCS servers too."""

import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import write_deltalake

from ldp_kmeans import LocalKMeans, storage
from ldp_kmeans.storage.ranges import RangeReader
from ldp_kmeans.tables import parquet, stretches
from tests.support import blobs, run
from tests.tables.helpers import assert_reads

pytest_plugins = ["tests.stores"]


def as_parquet(values, **options):
    stream = io.BytesIO()
    pq.write_table(
        pa.table({f"x{at}": cells for at, cells in enumerate(values.T)}), stream, **options
    )
    return stream.getvalue()


def test_a_remote_parquet_file_is_fetched_about_once(monkeypatch):
    values = np.random.default_rng(0).random((100_000, 5))
    content, fetched = as_parquet(values, row_group_size=20_000), []

    def fetch(start, stop):
        fetched.append(stop - start)
        return content[start:stop]

    monkeypatch.setattr(storage, "find", lambda path: [storage.Entry(path, len(content), 0)])
    monkeypatch.setattr(storage, "open_file", lambda _: RangeReader(len(content), fetch))
    monkeypatch.setattr(parquet, "PIECE_ROWS", 60_000)
    assert_reads("far://t.parquet", values)
    assert sum(fetched) < 1.1 * len(content)
    assert len(fetched) < 12


def test_delta_lake_and_a_text_file_in_pieces(place, tmp_path, monkeypatch):
    for mode in ("error", "overwrite"):
        write_deltalake(tmp_path / "lake", pa.table({"x": [1.0]}), mode=mode)
    for file in filter(lambda path: path.is_file(), (tmp_path / "lake").rglob("*")):
        storage.write(f"{place}/{file.relative_to(tmp_path)}", file.read_bytes())
    storage.write(f"{place}/more.csv", b"x\n" + b"2\n" * 30)
    monkeypatch.setattr(stretches, "PIECE_BYTES", 25)
    assert_reads(place, [[1]] + [[2]] * 30)


def test_predict_and_score(place, capsys):
    values = blobs(300)
    estimator = LocalKMeans(1, epsilon=8, bounds=(-100, 100), protocol="one-round").fit(values)
    estimator.save(f"{place}/model")
    storage.write(f"{place}/in/day=1/a.parquet", as_parquet(values))
    assert run("score", f"{place}/model", f"{place}/in") == 0
    assert json.loads(capsys.readouterr().out)["rows"] == 300
    assert run("predict", f"{place}/model", f"{place}/in", "--output", f"{place}/out/l.csv") == 0
    assert storage.read(f"{place}/out/l.csv").count(b"\n") == 301
    assert [entry.name for entry in storage.list_files(f"{place}/out", hidden=True)] == ["l.csv"]
