"""The accuracy cases, and the score: cost over that of non-private k-means."""

import json
import os
from collections.abc import Callable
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
    load: Callable[[], Data]
    k: int
    epsilon: float
    required: float
    aim: float


def has_table(name: str) -> bool:
    return (TABLES / f"{name}.parquet").exists() and (TABLES / f"{name}.bounds.json").exists()


def table(name: str) -> Data:
    """NAME.parquet under `TABLES`, with every column of NAME.bounds.json given the same range."""
    domain = Domain.box(json.loads((TABLES / f"{name}.bounds.json").read_text()), scale="bounds")
    columns = pq.read_table(TABLES / f"{name}.parquet")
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
    "places-8": Case(lambda: table("geonames"), 8, 1, 1.40, 1.10),
    "places-16": Case(lambda: table("geonames"), 16, 4, 1.08, 1.01),
    "skin": Case(lambda: table("skin"), 5, 1, 1.10, 1.03),
    "flights": Case(lambda: table("flights3m"), 16, 1, 1.20, 1.05),
    "fashion": Case(lambda: table("fashion49"), 10, 4, 1.17, 1.08),
    "blobs": Case(lambda: mixture(1_000_000, 10, 8, 10), 8, 1, 1.05, 1.01),
    "few-users": Case(lambda: mixture(100_000, 10, 8, 10), 8, 2, 1.12, 1.03),
    "few-users-strict": Case(lambda: mixture(100_000, 10, 8, 10), 8, 1, 4.5, 1.5),
    "uneven": Case(lambda: mixture(500_000, 10, 16, 10, zipf=True), 16, 2, 3.0, 1.2),
    "many-clusters": Case(lambda: mixture(200_000, 32, 32, 10), 32, 4, 1.40, 1.10),
    "tight": Case(lambda: mixture(1_000_000, 100, 8, 100), 8, 2, 1.10, 1.02),
    "tight-strict": Case(lambda: mixture(1_000_000, 100, 8, 100), 8, 1, 30, 2),
}


def cost(points: np.ndarray, centers: np.ndarray, power: int = 2) -> float:
    """Mean distance to the nearest centre, to the given power. No centre means the origin."""
    points = points.astype(np.float64)
    offsets = points - centers[nearest(points, centers)] if len(centers) else points
    return float((squared_lengths(offsets) ** (power / 2)).mean())


def scorer(points: np.ndarray, k: int) -> Callable[[np.ndarray], float]:
    """Scores centres in the unit ball against the best of ten scikit-learn starts."""
    from sklearn.cluster import KMeans

    sample = points[:SCORED_POINTS]
    best = cost(sample, KMeans(k, n_init=10, random_state=0).fit(sample).cluster_centers_)
    return lambda centers: cost(sample, centers) / best
