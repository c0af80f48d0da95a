"""Made-up tables to learn with. No row is a real person's."""

import datetime
import io
import json
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

DEVICES, DAYS, MESSAGES = 100_000, 3, 20_000
BOUNDS = {"latitude": [-90, 90], "longitude": [-180, 180]}
CITIES = {  # latitude, longitude and weight
    "Tokyo": (35.7, 139.7, 5),
    "Delhi": (28.6, 77.2, 5),
    "Sao Paulo": (-23.6, -46.6, 4),
    "New York": (40.7, -74.0, 4),
    "Paris": (48.9, 2.4, 4),
    "Lagos": (6.5, 3.4, 3),
    "Los Angeles": (34.1, -118.2, 3),
    "Sydney": (-33.9, 151.2, 3),
}
TOPICS = ("alarms", "music", "recipes", "weather")
_SPREAD = 2.5  # degrees about a city
_EMBEDDING_SIZE, _PUBLIC_ROWS = 32, 400


def sample_files(today: datetime.date) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content. The daily logs end with yesterday's."""
    rng = np.random.default_rng(0)
    cities = np.array(list(CITIES.values()))
    homes = cities[rng.choice(len(cities), DEVICES, p=cities[:, 2] / cities[:, 2].sum()), :2]
    homes += rng.normal(0, _SPREAD, homes.shape)
    yield "bounds.json", json.dumps(BOUNDS).encode() + b"\n"
    yield "visits.parquet", _visits(homes, np.arange(DEVICES))
    for days_ago in range(DAYS, 0, -1):
        day = today - datetime.timedelta(days_ago)
        rng = np.random.default_rng(day.toordinal())  # a day's log is the same whenever it is made
        devices = np.repeat(np.arange(DEVICES), rng.integers(1, 3, DEVICES))
        places = homes[devices] + rng.normal(0, _SPREAD / 10, (len(devices), 2))
        yield f"visits/{day}/part.parquet", _visits(places, devices)

    rng = np.random.default_rng(1)
    topics = rng.normal(size=(len(TOPICS), _EMBEDDING_SIZE))
    for name, rows in (("messages", MESSAGES), ("public-messages", _PUBLIC_ROWS)):
        about = rng.integers(len(TOPICS), size=rows)
        vectors = (topics[about] + rng.normal(size=(rows, _EMBEDDING_SIZE))).astype(np.float32)
        columns = {"embedding": pa.FixedSizeListArray.from_arrays(vectors.ravel(), _EMBEDDING_SIZE)}
        if rows == _PUBLIC_ROWS:
            columns["text"] = [f"{TOPICS[topic]} #{row}" for row, topic in enumerate(about)]
        yield f"{name}.parquet", _parquet(columns)


def _visits(places: np.ndarray, devices: np.ndarray) -> bytes:
    return _parquet({**dict(zip(BOUNDS, places.round(4).T)), "device": devices})


def _parquet(columns: dict[str, object]) -> bytes:
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream, use_dictionary=False)
    return stream.getvalue()
