"""The accuracy cases, and the score: cost over that of non-private k-means."""

import json
import os
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.geometry import into_ball, nearest, squared_lengths

TABLES = Path(os.environ.get("LDP_KMEANS_TABLES") or Path(__file__).parents[1] / "build" / "tables")
SCORED_POINTS = 50_000


class Data(NamedTuple):
    points: np.ndarray  # in the unit ball, in random order
    domain: Domain
    table: str | None = None  # the name of the real table behind them


class Case(NamedTuple):
    source: str | Callable[[], Data]  # the name of a real table, or what makes the data
    k: int
    epsilon: float

    @property
    def available(self) -> bool:
        return callable(self.source) or has_table(self.source)

    def load(self) -> Data:
        return self.source() if callable(self.source) else table(self.source)


def has_table(name: str) -> bool:
    return (TABLES / f"{name}.parquet").exists()


def table(name: str) -> Data:
    """NAME.parquet under `TABLES`: its unit `embedding`s, or the columns of NAME.bounds.json."""
    columns = pq.read_table(TABLES / f"{name}.parquet")
    if "embedding" in columns.column_names:
        raw = columns["embedding"].combine_chunks().flatten().to_numpy().reshape(len(columns), -1)
        domain = unit_ball(raw.shape[1])
    else:
        bounds = json.loads((TABLES / f"{name}.bounds.json").read_text())
        domain = Domain.box(bounds, scale="bounds")
        raw = np.column_stack([columns[column].to_numpy() for column in domain.columns])
    return Data(np.random.default_rng(0).permutation(domain.embed(raw).points), domain, name)


def unit_ball(dimension: int) -> Domain:
    return Domain.ball([f"x{axis}" for axis in range(dimension)], 1.0)


def mixture(
    users: int, dimension: int, k: int, separation: float, seed: int = 0, zipf: bool = False
) -> Data:
    """k Gaussian clusters of radius 1/separation, placed uniformly in the unit ball."""
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(k, dimension))
    lengths = (1 - 1 / separation) * rng.random((k, 1)) ** (1 / dimension)
    centers = directions * (lengths / np.linalg.norm(directions, axis=1, keepdims=True))
    sizes = 1 / np.arange(1, k + 1) if zipf else np.ones(k)
    points = rng.standard_normal((users, dimension), dtype=np.float32)
    points /= np.float32(separation * dimension**0.5)
    points += centers.astype(np.float32)[rng.choice(k, users, p=sizes / sizes.sum())]
    return Data(into_ball(points), unit_ball(dimension))


CASES = {
    "places-8": Case("geonames", 8, 1),
    "places-16": Case("geonames", 16, 4),
    "skin": Case("skin", 5, 1),
    "flights": Case("flights3m", 16, 1),
    "fashion": Case("fashion49", 10, 4),
    "blobs": Case(partial(mixture, 1_000_000, 10, 8, 10), 8, 1),
    "few-users": Case(partial(mixture, 100_000, 10, 8, 10), 8, 2),
    "few-users-strict": Case(partial(mixture, 100_000, 10, 8, 10), 8, 1),
    "uneven": Case(partial(mixture, 500_000, 10, 16, 10, zipf=True), 16, 2),
    "many-clusters": Case(partial(mixture, 200_000, 32, 32, 10), 32, 4),
    "tight": Case(partial(mixture, 1_000_000, 100, 8, 100), 8, 2),
    "tight-strict": Case(partial(mixture, 1_000_000, 100, 8, 100), 8, 1),
}


def cost(points: np.ndarray, centers: np.ndarray, power: int = 2) -> float:
    """Mean distance to the nearest centre, to the given power. No centre means the origin."""
    points = points.astype(np.float64)
    offsets = points - centers[nearest(points, centers)] if len(centers) else points
    return float((squared_lengths(offsets) ** (power / 2)).mean())


def best_centers(points: np.ndarray, k: int) -> np.ndarray:
    """Non-private k-means: the best of ten scikit-learn starts."""
    from sklearn.cluster import KMeans

    return KMeans(k, n_init=10, random_state=0).fit(points[:SCORED_POINTS]).cluster_centers_


def scorer(
    points: np.ndarray, k: int, best: np.ndarray | None = None
) -> Callable[[np.ndarray], float]:
    """Scores centres in the unit ball against `best`, which is by default `best_centers`."""
    sample = points[:SCORED_POINTS]
    least = cost(sample, best_centers(points, k) if best is None else best)
    return lambda centers: cost(sample, centers) / least


def present(cases: Mapping[str, Case]) -> list[str]:
    """The names of the cases whose data is at hand."""
    for name, case in cases.items():
        if not case.available:
            print(f"skipping {name}: {TABLES} has no table {case.source}", file=sys.stderr)
    return [name for name, case in cases.items() if case.available]
