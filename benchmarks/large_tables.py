"""The inputs of the speed benchmark, made by repeating public tables."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.cases import TABLES

FLIGHTS, REQUESTS = TABLES / "flights3m.parquet", TABLES / "requests.parquet"
USER_ID = "user"
_FLIGHT_COPIES, _REQUEST_COPIES = 10, 20


def flights_as_parts(folder: Path) -> Path:
    """30 million rows in ten Parquet files. Each user has two rows, anywhere in them."""
    parts = folder / "30m"
    if not parts.exists():
        parts.mkdir(parents=True)
        flights = pq.read_table(FLIGHTS)
        users = np.random.default_rng(0).permutation(_FLIGHT_COPIES * len(flights)) // 2
        for number, own in enumerate(np.split(users, _FLIGHT_COPIES)):
            part = flights.append_column(USER_ID, pa.array(own))
            pq.write_table(part, parts / f"part-{number}.parquet")
    return parts


def flights_as_csv(folder: Path) -> Path:
    """The same rows in one file, without the ids."""
    folder.mkdir(parents=True, exist_ok=True)
    flights = pq.read_table(FLIGHTS)
    pyarrow.csv.write_csv(pa.concat_tables([flights] * _FLIGHT_COPIES), folder / "30m.csv")
    return folder / "30m.csv"


def embeddings(folder: Path) -> Path:
    """About a million rows of 256 numbers, with a row group for each copy."""
    folder.mkdir(parents=True, exist_ok=True)
    requests = pq.read_table(REQUESTS, columns=["embedding"])
    repeated = pa.concat_tables([requests] * _REQUEST_COPIES)
    pq.write_table(repeated, folder / "1m.parquet", len(requests), use_dictionary=False)
    return folder / "1m.parquet"
