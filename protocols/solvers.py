"""Non-private weighted k-means and k-median, for the small summaries that protocols end on.

They are written out here because scikit-learn has no k-median, and because importing it takes
longer than most whole runs.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances, squared_lengths

POWERS = {"means": 2, "median": 1}
_MAX_STEPS = 100
_TOLERANCE = 1e-7  # relative fall in cost below which a descent stops
_WORK = 3e8  # multiplications that restarts may spend on one step between them


class Solution(NamedTuple):
    centers: np.ndarray
    labels: np.ndarray  # of every point, including those of no weight
    cost: float


def solve(
    points: np.ndarray,
    weights: np.ndarray,
    k: int,
    objective: str,
    rng: np.random.Generator,
    restarts: int = 16,
    start: np.ndarray | None = None,
) -> Solution:
    """At most k distinct centres of low weighted cost. Negative weights count as zero.

    The centres `start` are tried besides the random ones, and win a tie.
    """
    weights = np.maximum(weights, 0)
    if not weights.any():
        return Solution(points[:0].astype(float), np.zeros(len(points), int), 0.0)
    restarts = max(1, min(restarts, int(_WORK / (points.size * k * 10))))
    points, power = points.astype(float), POWERS[objective]
    starts = [] if start is None else [start]
    starts += (_seed_centers(points, weights, k, power, rng) for _ in range(restarts))
    solutions = (descend(points, weights, centers, objective) for centers in starts)
    return min(solutions, key=lambda solution: solution.cost)


def descend(
    points: np.ndarray, weights: np.ndarray, centers: np.ndarray, objective: str
) -> Solution:
    """Lloyd's steps from `centers`; for k-median each is a Weiszfeld step."""
    previous = math.inf
    for step in range(_MAX_STEPS + 1):
        labels = squared_distances(points, centers).argmin(axis=1)
        distances = np.sqrt(squared_lengths(points - centers[labels]))
        cost = float(weights @ distances ** POWERS[objective])
        if step == _MAX_STEPS or cost >= previous * (1 - _TOLERANCE):
            break
        previous = cost
        members = (labels == np.arange(len(centers))[:, None]) * weights
        if objective == "means":
            totals = members.sum(axis=1, keepdims=True)
            centers = np.where(totals > 0, members @ points / np.maximum(totals, 1e-300), centers)
        else:
            centers = _weiszfeld_step(points, members, centers, distances)
    return Solution(centers, labels, cost)


def ward_groups(points: np.ndarray, weights: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Labels for `count` groups by Ward's merging, and the cost of one merge more."""
    labels, merges = np.arange(len(points)), ward_merges(points, weights)
    for kept, absorbed, _ in islice(merges, len(points) - count):
        labels[labels == absorbed] = kept
    *_, price = next(merges, (np.inf,))
    return np.unique(labels, return_inverse=True)[1], price


def ward_merges(points: np.ndarray, weights: np.ndarray) -> Iterator[tuple[int, int, float]]:
    """Ward's merges, cheapest first, down to one group: (kept, absorbed, added k-means cost).

    A group goes by the index of the point that was kept. Weights must be positive.
    """
    if len(points) < 2:
        return
    weights, rows = weights.astype(float), np.arange(len(points))
    points = points - points.mean(axis=0)
    prices = squared_distances(points, points) / (1 / weights + 1 / weights[:, None])
    np.fill_diagonal(prices, np.inf)
    alive, partners = np.ones(len(points), bool), prices.argmin(axis=1)
    for _ in rows[1:]:
        a = int(prices[rows, partners].argmin())
        b = int(partners[a])
        yield a, b, float(prices[a, b])
        # Lance and Williams' update. It never lowers a price, so other partners stay the best.
        joint = (weights + weights[a]) * prices[a] + (weights + weights[b]) * prices[b]
        joint = (joint - weights * prices[a, b]) / (weights + weights[a] + weights[b])
        prices[a] = prices[:, a] = joint
        prices[b] = prices[:, b] = np.inf
        weights[a] += weights[b]
        alive[b] = False
        stale = ((partners == a) | (partners == b)) & alive
        partners[stale] = prices[stale].argmin(axis=1)


def _weiszfeld_step(
    points: np.ndarray, members: np.ndarray, centers: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """With Vardi and Zhang's correction, without which a centre sticks to the point it is on."""
    apart = distances > 1e-12
    pulls = members * np.where(apart, 1 / np.maximum(distances, 1e-12), 0)
    totals = pulls.sum(axis=1, keepdims=True)
    force = pulls @ points - totals * centers
    held = members @ ~apart / np.maximum(np.sqrt(squared_lengths(force)), 1e-100)
    return centers + np.maximum(1 - held, 0)[:, None] * force / np.maximum(totals, 1e-100)


def _seed_centers(
    points: np.ndarray, weights: np.ndarray, k: int, power: int, rng: np.random.Generator
) -> np.ndarray:
    """Greedy k-means++. It stops early once every weighted point has a centre on it."""

    def draw(odds: np.ndarray, count: int) -> np.ndarray:
        running = np.cumsum(odds)
        return running.searchsorted(rng.random(count) * running[-1], side="right")

    def costs_from(chosen: np.ndarray) -> np.ndarray:
        squared = squared_distances(points[chosen], points)
        return np.where(squared > 1e-14, squared, 0) ** (power / 2)

    chosen = [int(draw(weights, 1)[0])]
    costs = costs_from(np.array(chosen))[0]
    while len(chosen) < k and weights @ costs > 0:
        trials = draw(weights * costs, 2 + int(math.log(k)))
        outcomes = np.minimum(costs, costs_from(trials))
        best = (outcomes @ weights).argmin()
        chosen.append(int(trials[best]))
        costs = outcomes[best]
    return points[chosen]
