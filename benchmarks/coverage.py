"""Whether what a run says of itself is true: its 95% intervals, and its warning of a miss."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.geometry import nearest, squared_distances, squared_lengths
from ldp_kmeans.protocols.adaptive.cells import REACH
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.solvers import descend
from ldp_kmeans.protocols.uncertainty import confidence_radius

SIZE_SIGMAS = 1.96
_MEDIAN_POINTS = 20_000  # of a cluster; enough to place its median far better than reports do


class Coverage(NamedTuple):
    centers: float  # the part of the 95% balls that hold their cluster's true centre
    sizes: float  # the part of the 95% intervals that hold their cluster's true size
    clusters: int  # checked, over all runs


def coverage_of(points: np.ndarray, runs: Iterable[Clusters], objective: str = "means") -> Coverage:
    hits = []
    for clusters in runs:
        if not len(clusters.centers):
            continue
        distances, shares = truth(points, clusters, objective)
        balls = confidence_radius(clusters.errors, points.shape[1])
        size_gaps = np.abs(shares - clusters.shares)
        hits += zip(distances <= balls, size_gaps <= SIZE_SIGMAS * clusters.share_errors)
    centers, sizes = np.mean(hits, axis=0) if hits else (np.nan, np.nan)
    return Coverage(float(centers), float(sizes), len(hits))


def truth(points: np.ndarray, clusters: Clusters, objective: str) -> tuple[np.ndarray, np.ndarray]:
    """Each centre's distance from the true centre of its nearest users, and their share."""
    labels = nearest(points, clusters.centers)
    distances = np.full(len(clusters.centers), np.inf)  # a centre with no users is a miss
    for label in np.unique(labels):
        members = points[labels == label]
        center = members.mean(axis=0, dtype=float)
        if objective == "median":
            sample = members[:_MEDIAN_POINTS].astype(float)
            center = descend(sample, np.ones(len(sample)), center[None], objective).centers[0]
        distances[label] = np.linalg.norm(center - clusters.centers[label])
    return distances, np.bincount(labels, minlength=len(distances)) / len(points)


def lost_clusters(points: np.ndarray, best: np.ndarray, runs: Iterable[Clusters]) -> np.ndarray:
    """For each run, whether one of the `best` centres has none of the run's within its reach."""
    labels = nearest(points, best)
    squares = squared_lengths(points - best[labels])
    own = np.bincount(labels, squares) / np.bincount(labels)
    reaches = REACH**2 * np.maximum(own, squares.mean())
    gaps = (squared_distances(best, run.centers).min(axis=1, initial=np.inf) for run in runs)
    return np.array([(gap > reaches).any() for gap in gaps])
