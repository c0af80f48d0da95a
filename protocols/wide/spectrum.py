"""The directions in which a public sample varies, and so in which centres are likely to differ."""

from dataclasses import dataclass

import numpy as np

# Centres' variance along an axis is taken to be the sample's, to one of these powers. The reports
# choose among them, and at 0 the sample is ignored.
POWERS = np.array([0, 0.35, 0.7, 1.05, 1.4])
FLOOR = 0.3  # of the mean variance, added to every axis, since users differ in unforeseen ways too
BAND_EDGES = (2, 4, 8, 16, 32, 64, 128, 256)  # principal axes that are alike share one estimate


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Bands of principal axes, and a last band of all other directions."""

    bands: tuple[np.ndarray, ...]  # each (axes, dimension), without the last
    sizes: np.ndarray  # the dimension of each band
    tilts: np.ndarray  # (hypotheses, bands): one coordinate's part of a centre's squared length

    @classmethod
    def flat(cls, dimension: int) -> "Spectrum":
        return cls((), np.array([dimension]), np.full((1, 1), 1 / dimension))

    @classmethod
    def of(cls, points: np.ndarray) -> "Spectrum":
        rows, dimension = points.shape
        _, lengths, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        edges = [0, *(edge for edge in BAND_EDGES if 2 * edge <= min(rows - 1, dimension))]
        if len(edges) == 1 or not lengths.any():
            return cls.flat(dimension)
        sizes = np.diff(edges, append=dimension)
        variances = np.add.reduceat(lengths**2, edges) / sizes / ((lengths**2).sum() / dimension)
        tilts = (variances + FLOOR) ** POWERS[:, None]
        return cls(
            tuple(np.split(axes.astype(np.float32), edges[1:])[:-1]),
            sizes,
            tilts / (tilts @ sizes)[:, None],
        )

    def split(self, vectors: np.ndarray) -> np.ndarray:
        """Shape (bands, vectors, dimension); the bands add up to the vectors."""
        parts = [vectors @ axes.T @ axes for axes in self.bands]
        return np.stack([*parts, vectors - sum(parts)])
