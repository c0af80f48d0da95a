"""A second opinion on the k clusters, from all rounds' answers at once.

The filter reads each answer once, and forgets it when borders move. But every answer is a linear
measurement of where the users are. So scatter imagined users about the cells, let them answer the
run's own queries, weigh them until they give the answers that came, and cluster them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.cell_sums import Sums
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.geometry import into_ball, squared_distances, squared_lengths
from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive import choosing
from ldp_kmeans.protocols.adaptive.cells import MIN_SHARE, Cells
from ldp_kmeans.protocols.adaptive.grid import tails
from ldp_kmeans.protocols.adaptive.queries import Offsets, Rings
from ldp_kmeans.protocols.adaptive.schedule import Schedule
from ldp_kmeans.protocols.solvers import solve

MAX_IMAGINED = 1536  # the server solves a system of this size,
MAX_DIMENSION = 3  # and so few points cannot fill more columns,
MAX_K = 32  # or stand for more clusters
LEAST_NOISE = 0.015  # of an average cluster's share, with all users; below it the filter is better
STIFFNESS = 100  # the cells count for as much as this many users seen without noise
BACKGROUND = 0.2  # the prior share of users who are in no cell
LEAST_GAIN = 0.02  # smaller ones are mostly fitted to the imagined users' own chance positions
_MAX_STEPS = 30


@dataclass(frozen=True, eq=False)
class Heard:
    """A query with its answer, as one flat row of estimates."""

    query: Offsets | Rings
    estimates: np.ndarray
    variance: float  # of each estimate
    own_variance: float  # that an estimate gains for each unit of its own size

    @classmethod
    def of(cls, query: Offsets | Rings, answer: Sums | Shares) -> "Heard":
        if isinstance(answer, Sums):
            return cls(query, answer.sums.ravel(), float(answer.variance.mean()), 0.0)
        own_variance = max(answer.own_variance, 0) + 1 / answer.reports
        return cls(query, answer.shares, answer.variance, own_variance)

    def added_by(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point, the estimates that it adds to, and what it adds."""
        points, tickets = points.astype(np.float32), np.zeros(len(points), np.uint64)
        if isinstance(self.query, Rings):
            return self.query.encode(points, tickets)[:, None], np.ones((len(points), 1))
        cells, offsets = self.query.encode(points, tickets)
        return cells[:, None] * points.shape[1] + np.arange(points.shape[1]), into_ball(offsets)


class _Design(NamedTuple):
    """A sparse matrix of what each imagined user adds to each estimate."""

    columns: np.ndarray  # (points, entries)
    values: np.ndarray
    width: int

    def predicted(self, weights: np.ndarray) -> np.ndarray:
        added = self.values * weights[:, None]
        return np.bincount(self.columns.ravel(), added.ravel(), self.width)

    def gathered(self, by_estimate: np.ndarray) -> np.ndarray:
        """The transpose of `predicted`."""
        return (self.values * by_estimate[self.columns]).sum(axis=1)

    def overlaps(self) -> np.ndarray:
        """The dot product of every two points' rows."""
        used, columns = np.unique(self.columns, return_inverse=True)
        dense = np.zeros((len(self.columns), len(used)), np.float32)
        np.put_along_axis(dense, columns.reshape(self.columns.shape), self.values, axis=1)
        return dense @ dense.T


def helps(schedule: Schedule) -> bool:
    small = schedule.dimension <= MAX_DIMENSION and 1 < schedule.k <= MAX_K
    return small and schedule.k * schedule.share_noise(1) > LEAST_NOISE


def revised(
    chosen: Cells,
    cells: Cells,
    heard: tuple[Heard, ...],
    usable: float,
    k: int,
    domain: Domain,
    rng: np.random.Generator,
) -> Cells:
    """The clusters `chosen` among `cells`, or better ones if all that was `heard` shows some."""
    points, prior = _imagined(cells, domain, rng)
    prior *= max(usable, MIN_SHARE) / prior.sum()
    design, estimates = _measurements(heard, points, prior)
    weights = _weighed(design, estimates, prior)
    best = solve(points, weights, k, "means", rng, choosing.RESTARTS, chosen.centers)
    cost = weights @ squared_distances(points, chosen.centers).min(axis=1)
    if cost < (1 + LEAST_GAIN) * best.cost:
        return chosen

    members = best.labels == np.unique(best.labels)[:, None]
    shares = members @ weights
    centers = (members * weights) @ points / shares[:, None]
    offsets = points - members.T @ centers
    # How each cluster's share, and each coordinate of its centre, changes with each weight.
    slopes = members[:, None] * np.vstack([np.ones(len(points)), offsets.T / (shares @ members)])
    variances = _variances(design, weights, np.vstack(list(slopes))).reshape(len(shares), -1)
    return Cells.guessed(
        centers,
        variances=variances[:, 1:].sum(axis=1),
        credences=1.0,
        shares=shares,
        share_variances=variances[:, 0],
        squares=members @ (weights * squared_lengths(offsets)) / shares,
    )


def _imagined(
    cells: Cells, domain: Domain, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points and their prior shares: mirrored pairs about each cell, and a thin background."""
    pairs, whole, trusted = MAX_IMAGINED // 3, cells.whole(), choosing.trusted_weights(cells)
    parents = np.arange(pairs) % len(cells)
    normals = rng.normal(size=(2, pairs, domain.dimension)) / np.sqrt(domain.dimension)
    offsets = normals[0] * cells.radii[parents, None] * tails(pairs, rng)
    near = np.vstack([cells.centers[parents] + side * offsets for side in (-1, 1)])
    shares = np.tile(trusted[parents] / np.bincount(parents)[parents], 2)
    background = whole.centers + normals[1] * np.sqrt(2 * whole.squares)
    background = background[(domain.project(background) == background).all(axis=1)]
    thin = np.full(len(background), BACKGROUND / max(len(background), 1))
    shares *= (1 - BACKGROUND) / shares.sum()
    return np.vstack([domain.project(near), background]), np.append(shares, thin)


def _measurements(
    heard: tuple[Heard, ...], points: np.ndarray, prior: np.ndarray
) -> tuple[_Design, np.ndarray]:
    """What each point adds to each estimate, and the estimates, in their standard deviations."""
    starts = np.cumsum([0, *(len(one.estimates) for one in heard)])
    places, amounts = zip(*(one.added_by(points) for one in heard))
    columns = np.hstack([place + start for place, start in zip(places, starts)])
    values = np.hstack(amounts)
    estimates = np.concatenate([one.estimates for one in heard])
    variances = np.concatenate(
        [one.variance + one.own_variance * one.estimates.clip(0, 1) for one in heard]
    )
    # The imagined users are only a sample, which adds an error of its own.
    variances += _Design(columns, values**2, len(estimates)).predicted(prior**2)
    deviations = np.sqrt(variances)
    return _Design(columns, values / deviations[columns], len(estimates)), estimates / deviations


def _weighed(design: _Design, estimates: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Minimizes half the squared misfit plus `STIFFNESS` times the divergence from `prior`."""
    sizes = design._replace(values=np.abs(design.values))
    logs = previous = np.zeros(len(prior))

    def weights_at(logs: np.ndarray) -> np.ndarray:
        weights = prior * np.exp(logs)
        return weights * (prior.sum() / weights.sum())

    for step in range(_MAX_STEPS):
        ahead = logs + step / (step + 3) * (logs - previous)  # Nesterov's momentum
        weights = weights_at(ahead)
        slopes = design.gathered(design.predicted(weights) - estimates) + STIFFNESS * ahead
        # A bound on the curvature, so that steps do not overshoot.
        curvatures = sizes.gathered(sizes.predicted(weights)) + STIFFNESS
        slopes -= np.average(slopes, weights=weights / curvatures)  # which keeps the total
        previous, logs = logs, ahead - np.clip(slopes / curvatures, -0.5, 0.5)
    return weights_at(logs)


def _variances(design: _Design, weights: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Of each row of `slopes` times the weights, by the curvature of what `_weighed` minimizes."""
    roots = np.sqrt(weights)
    curvature = design.overlaps() * roots * roots[:, None]
    curvature[np.diag_indices_from(curvature)] += STIFFNESS
    scaled = (slopes * roots).T
    return (scaled * np.linalg.solve(curvature, scaled)).sum(axis=0)
