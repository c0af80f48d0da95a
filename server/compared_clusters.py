"""Two nights' clusters on one scale. It reads published models only, so it costs no privacy."""

from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.geometry import squared_distances
from ldp_kmeans.protocols.model import Model


class ComparedClusters(NamedTuple):
    """A model's clusters with support, measured in tonight's domain."""

    ids: list[int]
    centers: np.ndarray
    shares: np.ndarray
    share_errors: np.ndarray
    confidence_radii: np.ndarray
    radii: np.ndarray  # zero where the protocol does not measure them

    @classmethod
    def of(cls, model: Model, domain: Domain) -> "ComparedClusters":
        own, found, users = model.domain, model.sizes > 0, max(model.users, 1)
        order = [own.columns.index(column) for column in domain.columns]
        # Under other bounds a ball becomes an ellipsoid, whose longest axis stands in for it.
        stretch = (own.units[order] / domain.units).max() * domain.distance_unit / own.distance_unit
        return cls(
            model.cluster_ids[found].tolist(),
            domain.to_unit(model.centers[found][:, order]) * domain.distance_unit,
            model.sizes[found] / users,
            np.nan_to_num(model.size_errors[found], posinf=0) / users,
            np.nan_to_num(model.confidence_radii[found], posinf=0) * stretch,
            np.nan_to_num(model.radii[found], posinf=0) * stretch,
        )

    def distances_to(self, other: "ComparedClusters") -> np.ndarray:
        return np.sqrt(squared_distances(self.centers, other.centers))

    def noise_with(self, other: "ComparedClusters") -> np.ndarray:
        """Two nights' errors are independent, so they add in squares."""
        return np.hypot(self.confidence_radii[:, None], other.confidence_radii)


def comparable(model: Model, domain: Domain) -> bool:
    return set(domain.columns) <= set(model.domain.columns)
