"""What a run takes from its public sample. Each is worked out when first needed, and only once."""

from functools import cached_property

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.protocols.solvers import solve
from ldp_kmeans.protocols.wide.spectrum import Spectrum

LEAST_ROWS = 3  # for each centre, on average; fewer would be mostly the rows' own scatter
LEAST_RADIUS = 1e-3  # of the unit ball, for a sample whose rows repeat
RESTARTS = 3


class Sample:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @cached_property
    def clusters(self) -> Clusters:
        """At most k. Nothing is known of their errors as clusters of the users."""
        rows, settings = self._rows, self._settings
        count = min(settings.k, max(len(rows) // LEAST_ROWS, 1))
        rng = np.random.default_rng(settings.public_seed)  # a vote is asked and read apart
        centers, labels, _ = solve(
            rows, np.ones(len(rows)), count, settings.objective, rng, RESTARTS
        )
        squares = squared_lengths(rows - centers[labels])
        used, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        # A cluster of few rows hugs them, so it borrows one row's worth from the others.
        radii = np.sqrt((np.bincount(labels, squares) + squares.mean()) / sizes)
        unknown = np.full(len(used), np.nan)
        return Clusters(
            centers[used], sizes / len(rows), unknown, unknown, np.maximum(radii, LEAST_RADIUS)
        )

    @cached_property
    def spectrum(self) -> Spectrum:
        """Flat, if the run has no sample."""
        settings = self._settings
        return Spectrum.of(self._rows) if settings.public else Spectrum.flat(settings.dimension)

    @cached_property
    def _rows(self) -> np.ndarray:
        assert self._settings.public is not None
        points = self._settings.domain.embed(self._settings.public.points).points
        return points[~np.isnan(points[:, 0])].astype(float)
