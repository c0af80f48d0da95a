"""What the protocols are compared with. Each takes (data, k, epsilon) and returns centres."""

import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans

from benchmarks.cases import Data
from benchmarks.harness import RIVAL_PYTHON, RIVALS, process
from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.cell_sums import CellSums
from ldp_kmeans.mechanisms.coins import Coins, derive_seed
from ldp_kmeans.mechanisms.geometry import nearest
from ldp_kmeans.mechanisms.histogram import Histogram
from ldp_kmeans.mechanisms.oracle import Oracle
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.settings import Settings

LLOYD_STEPS = 4
LLOYD_COUNTERS = 0.25  # the part of each step's users that answers the histogram
CLUSTERED_POINTS = 200_000  # more noisy points, or raw ones, only take longer

Method = Callable[[Data, int, float], np.ndarray]


def found_by(data: Data, k: int, epsilon: float, **options: object) -> Clusters:
    """One run in memory, with `options` for `Settings`."""
    settings = Settings(domain=data.domain, k=k, epsilon=epsilon, users=len(data.points), **options)
    return run_on_points(protocol_for(settings), data.points).clusters


def protocol(data: Data, k: int, epsilon: float, **options: object) -> np.ndarray:
    return found_by(data, k, epsilon, **options).centers


def private_lloyd(data: Data, k: int, epsilon: float) -> np.ndarray:
    """Lloyd steps from random centres, each on fresh users, with this project's estimators."""

    def estimate(oracle: Oracle, encoded: object, users: int) -> object:
        keys = public.sequence(derive_seed(None, ""), np.arange(users))
        reports = oracle.privatize(encoded, np.ones(users, bool), keys, Coins())
        return oracle.estimate(oracle.tally(reports, keys))

    domain = data.domain
    centers = domain.project(
        np.random.default_rng().uniform(-0.5, 0.5, (k, domain.dimension)) * domain.half_widths
    )
    for cohort in np.array_split(data.points, LLOYD_STEPS):
        cells, counters = nearest(cohort, centers), int(len(cohort) * LLOYD_COUNTERS)
        counts = estimate(Histogram.best(epsilon, k), cells[:counters], counters)
        oracle = CellSums.best(epsilon, k, domain.dimension, derive_seed(None, ""))
        sums = estimate(oracle, (cells[counters:], cohort[counters:]), len(cohort) - counters)
        seen = counts.shares > counts.noise
        centers[seen] = domain.project(sums.sums[seen] / counts.shares[seen, None])
    return centers


def randomize_then_cluster(data: Data, k: int, epsilon: float) -> np.ndarray:
    """Each user adds noise of density exp(-epsilon |z| / 2) to the point; then plain k-means."""
    rng, points = np.random.default_rng(), data.points[:CLUSTERED_POINTS]
    noise = rng.standard_normal(points.shape, np.float32)
    lengths = rng.gamma(points.shape[1], 2 / epsilon, len(points)) / np.linalg.norm(noise, axis=1)
    noisy = points + noise * lengths[:, None].astype(np.float32)
    return data.domain.project(KMeans(k, n_init=1, max_iter=30).fit(noisy).cluster_centers_)


def non_private(data: Data, k: int, epsilon: float) -> np.ndarray:
    """scikit-learn as people call it, with one start."""
    return KMeans(k, n_init=1).fit(data.points[:CLUSTERED_POINTS]).cluster_centers_


def central(data: Data, k: int, epsilon: float, runs: int) -> list[np.ndarray]:
    """diffprivlib's KMeans, in which a trusted server sees every point."""
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "points.npy"), Path(folder, "half_widths.npy")
        np.save(files[0], data.points)
        np.save(files[1], data.domain.half_widths)
        outcome = process(RIVAL_PYTHON, RIVALS / "central_kmeans.py", *files, k, epsilon, runs)
    return list(np.array(json.loads(outcome.output)))


METHODS: dict[str, Method] = {
    "adaptive": protocol,
    "weighted-centers": partial(protocol, protocol="weighted-centers"),
    "with --refine 4": partial(protocol, protocol="weighted-centers", refine=4),
    "one-round": partial(protocol, protocol="one-round"),
    "private Lloyd": private_lloyd,
    "randomize, then cluster": randomize_then_cluster,
    "scikit-learn, one start": non_private,
}
