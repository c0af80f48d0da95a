import numpy as np
import pytest

from benchmarks.cases import cost, mixture
from ldp_kmeans.protocols.paper.design import design_for
from ldp_kmeans.protocols.solvers import solve
from tests.protocols.paper.making import around, error_ratios, fit, settings


@pytest.mark.parametrize(
    ("dimension", "k", "epsilon", "required"), [(2, 5, 2, 1.15), (10, 8, 4, 1.6)]
)
def test_cost_is_near_that_of_non_private_k_means(dimension, k, epsilon, required):
    points = mixture(10**6, dimension, k, 10).points
    sample = points[:3000]
    best = solve(sample, np.ones(len(sample)), k, "means", np.random.default_rng(0)).centers
    found = fit(points, k=k, epsilon=epsilon).centers
    assert cost(sample, found) < required * cost(sample, best)


def test_the_median_ignores_users_far_off_to_one_side():
    points = around(np.array([[-0.4, 0]] * 9 + [[0.8, 0]]), 200_000)
    mean, median = (fit(points, k=1, objective=name).centers[0] for name in ("means", "median"))
    assert mean == pytest.approx([-0.28, 0], abs=0.03)
    assert median == pytest.approx([-0.4, 0], abs=0.02)


def test_errors_are_roughly_calibrated():
    ratios = []
    for seed in range(6):
        points = mixture(100_000, 3, 4, 10, seed=seed).points
        ratios += list(error_ratios(points, fit(points, k=4, seed=seed)))
    assert 0.5 < np.sqrt(np.mean(np.square(ratios))) < 1.5


def test_more_users_afford_smaller_radii():
    smallest = [design_for(settings(10**power)).radii[0] for power in (3, 5, 7, 9)]
    assert smallest == sorted(set(smallest), reverse=True)


@pytest.mark.parametrize(("places", "dimension"), [(1, 3), (2, 2), (3, 5)])
def test_users_in_a_few_places_get_one_cluster_for_each(places, dimension):
    truth = np.random.default_rng(dimension).uniform(-0.4, 0.4, (places, dimension))
    found = fit(around(truth, 30_000, radius=0), k=6)
    assert found.shares == pytest.approx([1 / places] * places, abs=0.06)
