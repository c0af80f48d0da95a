"""From a noisy weighted summary of the users to clusters, each with its uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances, squared_lengths
from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.protocols.solvers import solve
from ldp_kmeans.protocols.uncertainty import confidence_radius

# Users too few to be seen pull a mean as this much noise would, at the next centre's distance.
UNSEEN_SIGMAS = 0.8
TWIN_LEVEL = 0.999  # high, as a run compares many pairs
HUDDLE = 0.1  # of the gap to the next centre; wider pairs may be real, and merging those is costly
_MAX_SOLVES = 3


@dataclass(frozen=True, eq=False)
class Summary:
    """Weighted points, each of which stands for some of the users."""

    points: np.ndarray  # (points, dimension)
    shares: np.ndarray  # of all users
    share_variances: np.ndarray
    errors: np.ndarray  # root-mean-square distance of a point from its users' mean
    blurs: np.ndarray  # how far a centre moves because some of those users are nearer another

    @classmethod
    def none(cls, dimension: int) -> "Summary":
        return cls(np.zeros((0, dimension)), *(np.zeros(0) for _ in range(4)))

    @classmethod
    def joined(cls, pieces: Sequence["Summary"]) -> "Summary":
        columns = ([getattr(piece, field.name) for piece in pieces] for field in fields(cls))
        return cls(*map(np.concatenate, columns))

    def only(self, chosen: np.ndarray) -> "Summary":
        return Summary(*(getattr(self, field.name)[chosen] for field in fields(self)))


def stands_out(answer: Shares, sigmas: float) -> np.ndarray:
    """Which bins are clear of the noise.

    When epsilon is large the noise is far from normal, and one stray report stands out of it. So
    a bin must also be worth about a report more for each standard deviation asked for.
    """
    return answer.shares > sigmas * (answer.noise + max(answer.own_variance, 0))


def heavy(answer: Shares, sigmas: float) -> np.ndarray:
    """The bins that stand out, heaviest first."""
    found = answer.heavy_hitters(sigmas)
    return found[stands_out(answer, sigmas)[found]]


def sampled_variances(answer: Shares) -> np.ndarray:
    """Each bin's variance as an estimate for all users, of whom those asked are a sample."""
    shares = np.clip(answer.shares, 0, 1)
    return answer.variances() + shares * (1 - shares) / max(answer.reports, 1)


def clusters_of(
    summary: Summary, settings: Settings, sigmas: float, rng: np.random.Generator
) -> Clusters:
    """Solves the weighted problem without privacy. A cluster's share must stand `sigmas` clear."""
    summary = replace(summary, points=settings.domain.project(summary.points))
    for attempt in range(1, _MAX_SOLVES + 1):
        centers, labels, _ = solve(
            summary.points, summary.shares, settings.k, settings.objective, rng
        )
        if not len(centers):
            return Clusters.none(settings.dimension)
        shares = np.bincount(labels, summary.shares, len(centers))
        share_errors = np.sqrt(np.bincount(labels, summary.share_variances, len(centers)))
        kept = shares > sigmas * share_errors
        # A centre spent on noise is put to better use, unless every point has its own already.
        if kept.all() or len(centers) < settings.k or attempt == _MAX_SOLVES:
            break
        summary = summary.only(kept[labels])
    if not kept.any():
        return Clusters.none(settings.dimension)
    members = kept[labels]
    summary = summary.only(members)
    centers, labels = _without_twins(summary, centers[kept], np.cumsum(kept)[labels[members]] - 1)
    return Clusters(
        centers=centers,
        shares=np.minimum(np.bincount(labels, summary.shares), 1),
        share_errors=np.sqrt(np.bincount(labels, summary.share_variances)),
        errors=_errors(summary, centers, labels),
        radii=np.full(len(centers), np.nan),
    )


def _without_twins(
    summary: Summary, centers: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keeps the best placed centre of each huddle that is no wider than its noise.

    Users in one place make a noisy candidate in each repetition, and spare centres go to those.
    """
    weights = np.maximum(summary.shares, 0)
    shares = np.bincount(labels, weights)
    variances = np.bincount(labels, (weights * summary.errors) ** 2) / shares**2
    noise = confidence_radius(np.sqrt(variances + variances[:, None]), centers.shape[1], TWIN_LEVEL)
    gaps = np.sqrt(squared_distances(centers, centers))
    np.fill_diagonal(gaps, 0)
    homes = np.arange(len(centers))
    for index in np.argsort(-variances, kind="stable"):
        twins = gaps[index] <= noise[index]
        if gaps[index, twins].max() < HUDDLE * gaps[index, ~twins].min(initial=1):
            homes[twins] = index
    kept, homes = np.unique(homes, return_inverse=True)
    return centers[kept], homes[labels]


def _errors(summary: Summary, centers: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """How far each centre is expected to be from the mean of the users nearest to it."""
    weights = np.maximum(summary.shares, 0)
    shares = np.bincount(labels, weights)
    offsets = squared_lengths(summary.points - centers[labels])
    noise = np.bincount(labels, (weights * summary.errors) ** 2 + summary.share_variances * offsets)
    # Unlike noise, coarseness does not average out: a cluster's points err alike along its edge.
    coarseness = np.bincount(labels, weights * summary.blurs**2) / shares
    gaps = (squared_distances(centers, centers) + np.eye(len(centers))).min(axis=1)
    unseen = UNSEEN_SIGMAS**2 * summary.share_variances.mean() * gaps
    return np.sqrt((noise + unseen) / shares**2 + coarseness)
