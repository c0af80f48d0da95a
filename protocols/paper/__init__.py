"""The protocol of Stemmer's "Locally Private k-Means Clustering". paper.md is its map."""

from ldp_kmeans.protocols.paper.weighted_centers import WeightedCenters

__all__ = ["WeightedCenters"]
