"""Data and shortcuts that tests share."""

import csv
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ldp_kmeans import Domain, Settings
from ldp_kmeans.cli.main import main
from ldp_kmeans.schemas.questions import QUERY

BOUNDS = {"x": [0, 100], "y": [-50, 50]}
DOMAIN = Domain.box(BOUNDS)
CENTERS = np.array([[20.0, -25.0], [50.0, 30.0], [85.0, -10.0]])


def blobs(users, seed=0, centers=CENTERS):
    """Three tight clusters of equal size, sorted by cluster as real tables often are."""
    labels = np.arange(users) * len(centers) // users
    return centers[labels] + np.random.default_rng(seed).normal(0, 2, (users, 2))


def settings(users=30_000, **changes):
    return Settings(
        **{"domain": DOMAIN, "k": 3, "epsilon": 4, "users": users, "seed": 1, **changes}
    )


def write_table(path, values, **more_columns):
    pq.write_table(pa.table({"x": values[:, 0], "y": values[:, 1], **more_columns}), path)
    return path


def write_bounds(folder, bounds=BOUNDS):
    path = Path(folder, "bounds.json")
    path.write_text(json.dumps(bounds))
    return path


def run(*arguments):
    return main([str(argument) for argument in arguments])


def read_centers(folder):
    """The header of centers.csv, and its rows as numbers."""
    with open(Path(folder, "centers.csv"), encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, float)


def worst_miss(found, truth=CENTERS):
    """How far the worst-served true centre is from a found one."""
    return np.linalg.norm(truth[:, None] - found, axis=2).min(axis=1).max()


def query_kinds():
    return set(QUERY.by_kind)


def wide_blobs(users):
    """Three tight clusters along the first three of 64 axes."""
    return np.eye(64)[np.arange(users) % 3] + np.random.default_rng(0).normal(0, 0.02, (users, 64))
