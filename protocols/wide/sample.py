"""What a run takes from its public sample. It does so once, at its start, and keeps that in its
state, so that the later rounds need not analyse the rows again."""

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.protocols.solvers import solve

LEAST_ROWS = 3  # for each centre, on average; fewer would be mostly the rows' own scatter
LEAST_RADIUS = 1e-3  # of the unit ball, for a sample whose rows repeat
RESTARTS = 3


def rows_of(settings: Settings) -> np.ndarray:
    """The sample's usable rows, in the unit ball."""
    assert settings.public is not None
    points = settings.domain.embed(settings.public.points).points
    return points[~np.isnan(points[:, 0])].astype(float)


def clusters_of(rows: np.ndarray, settings: Settings, rng: np.random.Generator) -> Clusters:
    """At most k. Nothing is known of their errors as clusters of the users."""
    count = min(settings.k, max(len(rows) // LEAST_ROWS, 1))
    centers, labels, _ = solve(rows, np.ones(len(rows)), count, settings.objective, rng, RESTARTS)
    squares = squared_lengths(rows - centers[labels])
    used, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    # A cluster of few rows hugs them, so it borrows one row's worth from the others.
    radii = np.maximum(
        np.sqrt((np.bincount(labels, squares) + squares.mean()) / sizes), LEAST_RADIUS
    )
    unknown = np.full(len(used), np.nan)
    return Clusters(centers[used], sizes / len(rows), unknown, unknown, radii)
