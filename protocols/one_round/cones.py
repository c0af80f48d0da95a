"""Many dimensions: the count and the sum of the points in each cone of random partitions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.codebook import sum_variance
from ldp_kmeans.mechanisms.geometry import into_ball, squared_lengths
from ldp_kmeans.mechanisms.histogram import count_variance
from ldp_kmeans.protocols.one_round.queries import ConeCount, Cones, ConeSum
from ldp_kmeans.protocols.paper.ldp_avg import ldp_avg
from ldp_kmeans.protocols.paper.summary import Summary, heavy, sampled_variances
from ldp_kmeans.protocols.protocol import PlannedQuestion, spans
from ldp_kmeans.protocols.settings import Settings

CONES = 32  # for each cluster; with fewer, clusters share a cone, and with more they are cut up
MAX_CONES = 2048  # a device pays a dot product for each
MAX_DIRECTION_VALUES = 3 << 20  # they are published twice
PARTITIONS = (2, 4)  # where counts allow: two clusters that share a cone in one part in the others
PARTITION_ERROR = 0.1  # of a cluster's mean; users are split further only while it stays below this
COUNT_SIGMAS = 12  # for a cluster of average size, so that a piece of it still stands out
COUNTING_PARTS = (0.2, 0.85)  # of the users; the others report their points
HEAVY_MARGIN = 0.5  # standard deviations above the bar that noise alone lifts about k cones to
USUAL_LENGTH = (0.7, 0.2)  # of a cluster's centre in the unit ball, and the doubt in that
BLUR = 0.08  # of a cone's spread; fitted to the centres' real errors on the benchmark cases
_SAMPLED_CONES = 64


def ask_cones(settings: Settings, rng: np.random.Generator) -> list[PlannedQuestion]:
    """The sums and then the counts of each partition."""
    dimension, k = settings.dimension, settings.k
    most = MAX_DIRECTION_VALUES // dimension
    cones = min(CONES * k, MAX_CONES, most)
    # A cluster that the counts miss is lost, while a noisy sum only blurs it: counts come first.
    needed = (COUNT_SIGMAS * k) ** 2 * count_variance(settings.epsilon, cones) / settings.users
    error = k**2 * dimension * sum_variance(settings.epsilon, cones, dimension) / settings.users
    wanted = np.clip(PARTITION_ERROR**2 / error, *PARTITIONS)
    partitions = max(int(min(wanted, 0.5 / needed, most // cones)), 1)
    counting = float(np.clip(needed * partitions, *COUNTING_PARTS))

    asks = []
    for number, users in enumerate(spans([1] * partitions), 1):
        normals = rng.standard_normal((cones, dimension), dtype=np.float32)
        directions = normals / np.sqrt(squared_lengths(normals))[:, None]
        sums, counts = spans([1 - counting, counting], users)
        asks.append(PlannedQuestion(f"partition {number}: sums", ConeSum(directions), sums))
        asks.append(PlannedQuestion(f"partition {number}: counts", ConeCount(directions), counts))
    return asks


def read_cones(queries: Sequence[Cones], answers: Sequence[Any], k: int) -> Summary:
    """A point at the mean of each heavy cone. Every partition stands for all users."""
    cones, dimension = queries[0].directions.shape
    sigmas = math.sqrt(2 * math.log(max(cones / k, 2))) + HEAVY_MARGIN
    pieces = []
    for query, sums, counts in zip(queries[::2], answers[::2], answers[1::2]):
        found = heavy(counts, sigmas)
        if len(found) and sums.reports:
            columns = [*ldp_avg(sums, counts, np.ones(cones)), counts.shares]
            columns += [sampled_variances(counts), query.directions]
            pieces.append([column[found] for column in columns])
    if not pieces:
        return Summary.none(dimension)
    means, variances, shares, share_variances, directions = map(np.concatenate, zip(*pieces))
    points, errors = _shrink(means, variances, directions, _alignment(queries[0].directions))
    points = into_ball(points)
    # Points lie in the unit ball, so the further out their mean, the less they can spread.
    spreads = np.sqrt(np.maximum(1 - squared_lengths(points), 0))
    heard = len(pieces)
    return Summary(points, shares / heard, share_variances / heard**2, errors, BLUR * spreads)


def _alignment(directions: np.ndarray) -> float:
    """The usual cosine between a point and its cone's direction."""
    cosines = directions[:_SAMPLED_CONES] @ directions.T
    np.fill_diagonal(cosines, -1)
    return float(cosines.max(axis=1).mean())


def _shrink(
    means: np.ndarray, variances: np.ndarray, directions: np.ndarray, alignment: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draws each mean toward where its cone alone suggests, as far as its noise calls for.

    The model is: mean = reach * direction + middle + a scatter of its own. All three are fitted,
    the first and last from a prior, which is all that is left when the sums are mostly noise.
    Returns the means and their root-mean-square errors.
    """
    dimension = means.shape[1]
    length, doubt = USUAL_LENGTH
    usual_scatter = length**2 * max(1 - alignment**2, 0.04) / dimension  # of one coordinate
    precisions = 1 / (variances + usual_scatter)
    along = (means * directions).sum(axis=1)
    reach = np.average(
        [*along, length * alignment], weights=[*precisions, (doubt * alignment) ** -2]
    )
    rests = means - reach * directions

    middle = np.average(rests, axis=0, weights=precisions)
    middle_noise = dimension / precisions.sum()
    middle *= 1 - middle_noise / max(middle @ middle, middle_noise)
    rests -= middle

    seen = squared_lengths(rests) / dimension - variances
    weights = [*(precisions**2 * dimension / 2), usual_scatter**-2]
    scatter = max(np.average([*seen, usual_scatter], weights=weights), usual_scatter / 20)
    kept = scatter / (scatter + variances)
    return means - (1 - kept[:, None]) * rests, np.sqrt(dimension * kept * variances)
