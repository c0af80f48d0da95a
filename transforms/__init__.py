"""PTransforms for any Beam pipeline. See docs/users/beam-api.md."""

from ldp_kmeans.transforms.enroll import Enroll
from ldp_kmeans.transforms.rounds import (
    FirstRound,
    PrivateClusters,
    PrivateClustersPerKey,
    RunRound,
    SplitCohorts,
    ToModel,
)

__all__ = [
    "Enroll",
    "FirstRound",
    "PrivateClusters",
    "PrivateClustersPerKey",
    "RunRound",
    "SplitCohorts",
    "ToModel",
]
