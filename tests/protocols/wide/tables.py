"""Made-up tables in many columns, and runs on them."""

import numpy as np

from ldp_kmeans import Domain, Settings
from ldp_kmeans.mechanisms.geometry import into_ball, nearest, squared_lengths
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.public_sample import PublicSample
from ldp_kmeans.protocols.wide.choice import default_protocol


def directions(count, dimension=64, seed=0):
    rows = np.random.default_rng(seed).normal(size=(count, dimension))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def around(centers, users, radius, seed=1, sizes=None):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(users, centers.shape[1])) * radius / centers.shape[1] ** 0.5
    return into_ball(centers[rng.choice(len(centers), users, p=sizes)] + noise).astype("f4")


def settings(points, k, epsilon, public=None, **changes):
    domain = Domain.ball([f"x{axis}" for axis in range(points.shape[1])], 1)
    sample = None if public is None else PublicSample.of(public, domain)
    changes = {"seed": 1, "users": len(points), **changes}
    return Settings(domain=domain, k=k, epsilon=epsilon, public=sample, **changes)


def fit(points, k, epsilon, **changes):
    return run_on_points(default_protocol(settings(points, k, epsilon, **changes)), points).clusters


def cost(points, centers):
    return squared_lengths(points - centers[nearest(points, centers)]).mean()


def gain(points, centers, truth):
    """The part of the true centres' saving over one centre that `centers` make."""
    one = points.var(axis=0).sum()
    return (one - cost(points, centers)) / (one - cost(points, truth))
