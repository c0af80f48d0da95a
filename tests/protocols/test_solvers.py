from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.cluster import KMeans

from ldp_kmeans.protocols.solvers import solve, ward_merges


def test_weighted_means_is_as_good_as_scikit_learn():
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(200, 3)), rng.random(200) ** 4
    reference = KMeans(6, n_init=20, random_state=0).fit(points, sample_weight=weights).inertia_
    assert solve(points, weights, 6, "means", rng).cost < 1.03 * reference


def test_one_median_is_the_weighted_geometric_median():
    rng = np.random.default_rng(1)
    points, weights = rng.exponential(size=(40, 2)) ** 2, rng.random(40)
    best = minimize(lambda center: weights @ np.linalg.norm(points - center, axis=1), [1, 1])
    assert solve(points, weights, 1, "median", rng).cost == pytest.approx(best.fun, rel=1e-4)


def test_an_outlier_moves_the_mean_and_not_the_median():
    points, weights, rng = (
        np.array([[0.0], [1], [100]]),
        np.array([1.0, 3, 1]),
        np.random.default_rng(0),
    )
    assert solve(points, weights, 1, "means", rng).centers[0, 0] == pytest.approx(20.6)
    assert solve(points, weights, 1, "median", rng).centers[0, 0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("objective", ["means", "median"])
def test_twins_and_negative_weights_give_no_centres(objective):
    points, rng = np.array([[0.0], [0], [1], [5]]), np.random.default_rng(0)
    centers = solve(points, np.array([1.0, 1, 1, -2]), 4, objective, rng).centers
    assert sorted(centers[:, 0]) == [0, 1]
    assert len(solve(points, -np.ones(4), 2, objective, rng).centers) == 0


def test_each_ward_merge_is_the_cheapest_and_states_what_it_adds():
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(9, 3)), rng.random(9) + 0.1
    groups = {index: [index] for index in range(9)}

    def cost(rows):
        mean = np.average(points[rows], axis=0, weights=weights[rows])
        return weights[rows] @ ((points[rows] - mean) ** 2).sum(axis=1)

    for kept, absorbed, price in ward_merges(points, weights):
        added = {
            (a, b): cost(groups[a] + groups[b]) - cost(groups[a]) - cost(groups[b])
            for a, b in permutations(groups, 2)
        }
        assert price == pytest.approx(added[kept, absorbed]) == pytest.approx(min(added.values()))
        groups[kept] += groups.pop(absorbed)
    assert len(groups) == 1
