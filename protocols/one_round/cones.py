"""Many dimensions: the count and the sum of the points in each cone of random partitions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.cell_sums import Sums
from ldp_kmeans.mechanisms.codebook import sum_variance
from ldp_kmeans.mechanisms.geometry import into_ball, squared_lengths
from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.one_round.queries import ConeCount, ConeSum
from ldp_kmeans.protocols.paper.ldp_avg import ldp_avg
from ldp_kmeans.protocols.paper.summary import Summary, heavy, sampled_variances
from ldp_kmeans.protocols.protocol import PlannedQuestion, spans
from ldp_kmeans.protocols.settings import Settings

# For each cluster. With fewer, clusters share a cone; with more, each is cut into noisy pieces.
CONES = 16
QUIET_CONES = 32  # when the noise is small enough to afford the pieces
QUIET_ERROR = 0.02  # of the mean of a whole cluster, in the unit ball
PARTITION_ERROR = 0.1  # users are split among partitions while that error stays below this
MAX_PARTITIONS = 4  # two clusters that share a cone in one are outvoted by the others
MAX_CONES = 2048  # a device pays a dot product for each
MAX_DIRECTION_VALUES = 3 << 20  # they are published twice
SUMS_PART = 0.8  # of the users; a vector is far noisier than a count
HEAVY_SIGMAS = 4.0  # the mean of a lighter cone is mostly noise
CONES_PER_CLUSTER = 3  # their noise averages out later, so each is shrunk that much less
BLUR = 0.08  # of a cone's spread; fitted to the centres' real errors on the benchmark cases


def ask_cones(settings: Settings, rng: np.random.Generator) -> list[PlannedQuestion]:
    """The sums and then the counts of each partition."""
    dimension, k = settings.dimension, settings.k
    variance = sum_variance(settings.epsilon, CONES * k, dimension)
    error = k * math.sqrt(variance * dimension / settings.users)  # of one of k equal clusters
    most = MAX_DIRECTION_VALUES // dimension
    cones = min((QUIET_CONES if error < QUIET_ERROR else CONES) * k, MAX_CONES, most)
    partitions = max(min(int((PARTITION_ERROR / error) ** 2), MAX_PARTITIONS, most // cones), 1)

    asks = []
    for number, users in enumerate(spans([1] * partitions), 1):
        normals = rng.standard_normal((cones, dimension), dtype=np.float32)
        directions = normals / np.sqrt(squared_lengths(normals))[:, None]
        sums, counts = spans([SUMS_PART, 1 - SUMS_PART], users)
        asks.append(PlannedQuestion(f"partition {number}: sums", ConeSum(directions), sums))
        asks.append(PlannedQuestion(f"partition {number}: counts", ConeCount(directions), counts))
    return asks


def read_cones(answers: Sequence[Any]) -> Summary:
    """A point at the mean of each heavy cone. Every partition stands for all users."""
    pieces = [_heavy_cones(*pair) for pair in zip(answers[::2], answers[1::2])]
    summary = Summary.joined(pieces)
    heard = max(sum(len(piece.shares) > 0 for piece in pieces), 1)
    return replace(
        summary, shares=summary.shares / heard, share_variances=summary.share_variances / heard**2
    )


def _heavy_cones(sums: Sums, counts: Shares) -> Summary:
    cones, dimension = sums.sums.shape
    found = heavy(counts, HEAVY_SIGMAS)
    if not (len(found) and sums.reports):
        return Summary.none(dimension)
    means, variances = ldp_avg(sums, counts, np.ones(cones))
    points, errors = _shrink(means[found], variances[found])
    points = into_ball(points)
    # Points lie in the unit ball, so the further out their mean, the less they can spread.
    spreads = np.sqrt(np.maximum(1 - squared_lengths(points), 0))
    share_variances = sampled_variances(counts)[found]
    return Summary(points, counts.shares[found], share_variances, errors, BLUR * spreads)


def _shrink(means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draws each mean toward that of all, as far as its noise outweighs their real differences.

    Returns the means and their root-mean-square errors.
    """
    dimension = means.shape[1]
    weights = 1 / variances / (1 / variances).sum()
    middle = weights @ means
    scatter = weights @ (squared_lengths(means - middle) / dimension - variances * (1 - weights))
    # Never quite zero, or all cones would fall on one point.
    signal = CONES_PER_CLUSTER * max(scatter, weights @ variances / math.sqrt(means.size))
    kept = signal / (signal + variances)
    errors = np.sqrt(dimension * variances * (kept + (1 - kept) ** 2 * weights))
    return middle + kept[:, None] * (means - middle), errors
