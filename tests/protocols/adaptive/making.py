"""Small builders for the adaptive protocol's tests."""

import numpy as np

from benchmarks.cases import unit_ball
from ldp_kmeans.mechanisms.geometry import squared_distances
from ldp_kmeans.protocols.adaptive import Adaptive
from ldp_kmeans.protocols.adaptive.cells import Cells
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.settings import Settings


def spread_out(k, dimension, seed=0):
    directions = np.random.default_rng(seed).normal(size=(k, dimension))
    return 0.7 * directions / np.linalg.norm(directions, axis=1, keepdims=True)


def around(centers, users, radius=0.05, shares=None):
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(users, centers.shape[1])) * radius / centers.shape[1] ** 0.5
    return (centers[rng.choice(len(centers), users, p=shares)] + noise).astype(np.float32)


def settings_for(points, k, epsilon, **options):
    defaults = {"domain": unit_ball(points.shape[1]), "users": len(points), "seed": 0}
    return Settings(k=k, epsilon=epsilon, **defaults | options)


def fit(points, k, epsilon, **options):
    return run_on_points(Adaptive(settings_for(points, k, epsilon, **options)), points).clusters


def misses(truth, clusters):
    return np.sqrt(squared_distances(truth, clusters.centers).min(axis=1))


def rng():
    return np.random.default_rng(0)


def cells_at(centers, radii=0.05, shares=None, **changes):
    """Well measured cells. Plain numbers are places on the first of two axes."""
    centers = np.array(centers, float)
    if centers.ndim == 1:
        centers = np.outer(centers, [1, 0])
    shares = 1 / len(centers) if shares is None else np.array(shares)
    squares = np.square(radii)
    known = {"variances": squares / 1e3, "credences": 1.0, "share_variances": (shares / 50) ** 2}
    figures = {name: np.array(value) for name, value in (known | changes).items()}
    return Cells.guessed(centers, shares=shares, squares=squares, **figures)


def places(cells):
    return sorted(cells.centers[:, 0].round(2).tolist())
