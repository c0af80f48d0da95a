"""Fits the planner's constants on some mixtures, and judges them on others: `make bench-ablation`.

python -m benchmarks.planner
"""

from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple
from unittest import mock

import numpy as np

from benchmarks.baselines import found_by
from benchmarks.cases import Data, unit_ball
from benchmarks.harness import markdown, publish
from ldp_kmeans.mechanisms.geometry import into_ball, squared_distances
from ldp_kmeans.protocols import planner
from ldp_kmeans.protocols.adaptive.cells import REACH

RUNS = 5
RADIUS = planner.DEFAULT_CLUSTER_RADIUS
WASTES = np.arange(0.8, 2.05, 0.1)
SIZES = (0.5, 0.75, 1.0, 1.5)  # of the smallest cluster, as it is planned now
WANTED_FINDS = 0.9


class Setting(NamedTuple):
    users: int
    dimension: int
    k: int
    epsilon: float


FITTING = [
    Setting(*row)
    for row in [
        (20_000, 2, 4, 2),
        (150_000, 3, 6, 1),
        (60_000, 6, 5, 1.5),
        (80_000, 10, 10, 3),
        (30_000, 16, 6, 4),
        (100_000, 32, 4, 2),
        (10_000, 8, 12, 8),
    ]
]
JUDGING = [
    Setting(*row)
    for row in [
        (200_000, 2, 3, 0.5),
        (40_000, 4, 8, 3),
        (150_000, 8, 6, 1),
        (100_000, 12, 16, 4),
        (50_000, 24, 3, 2),
        (30_000, 48, 8, 6),
        (5_000, 5, 4, 5),
    ]
]


def misses(setting: Setting, seed: int, smallest: float | None = None) -> np.ndarray:
    """Each true centre's distance from a found one. The first cluster has `smallest` users."""
    users, dimension, k, epsilon = setting
    rng = np.random.default_rng(seed)
    # The plan assumes separate clusters, so take the best spaced of many placings.
    placings = into_ball(rng.normal(size=(200, k, dimension)), 1 - RADIUS)
    truth = max(placings, key=lambda one: (squared_distances(one, one) + 4 * np.eye(k)).min())
    first = 1 / k if smallest is None else smallest / users
    labels = rng.choice(k, users, p=[first] + [(1 - first) / (k - 1)] * (k - 1))
    points = truth[labels] + rng.normal(size=(users, dimension)) * RADIUS / dimension**0.5
    data = Data(into_ball(points).astype(np.float32), unit_ball(dimension))
    centers = found_by(data, k, epsilon, seed=seed).centers
    return np.sqrt(squared_distances(truth, centers).min(axis=1, initial=4))


def measure(setting: Setting) -> tuple[float, list[int]]:
    """The median centre error, and for each of `SIZES` the runs that found such a cluster."""
    error = np.median([np.sqrt(np.mean(misses(setting, seed) ** 2)) for seed in range(RUNS)])
    smallest = planner.plan(*setting).smallest_cluster
    finds = [
        sum(misses(setting, seed, size * smallest)[0] < REACH * RADIUS for seed in range(RUNS))
        for size in SIZES
    ]
    return float(error), finds


def planned_errors(settings: list[Setting], waste: float) -> np.ndarray:
    with mock.patch.object(planner, "WASTE", waste):
        return np.array([planner.plan(*setting).center_error for setting in settings])


def fit(errors: np.ndarray, finds: np.ndarray) -> None:
    misfits = [np.std(np.log(errors / planned_errors(FITTING, one)), mean=0) for one in WASTES]
    print(f"WASTE = {WASTES[np.argmin(misfits)]:.1f}")
    rates = finds.mean(axis=0) / RUNS
    enough = [size for size, rate in zip(SIZES, rates) if rate >= WANTED_FINDS]
    print(f"multiply COUNT_SIGMAS and SUM_SIGMAS by {min(enough, default='more')}; found {rates}")


def judge(errors: np.ndarray, finds: np.ndarray) -> None:
    ratios, runs = errors / planned_errors(JUDGING, planner.WASTE), RUNS * len(JUDGING)
    whole, half = (finds[:, SIZES.index(size)].sum() for size in (1.0, 0.5))
    rows = [
        ["`center_error`", f"Median errors were {ratios.min():.1f} to {ratios.max():.1f} times it"],
        ["`smallest_cluster`", f"Found in {whole} of {runs} runs, and in {half} at half the size"],
    ]
    publish("adaptive.md", "planner", markdown(["field", "against real runs"], rows))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for step, settings in ((fit, FITTING), (judge, JUDGING)):
            step(*map(np.array, zip(*pool.map(measure, settings))))
