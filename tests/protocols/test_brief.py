"""The adaptive protocol under a cap on its rounds."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases import cost, mixture
from ldp_kmeans.protocols.brief.forecast import plan_within
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.protocols.planner import plan
from ldp_kmeans.protocols.progress import advance, begin
from ldp_kmeans.protocols.settings import Settings, Start
from ldp_kmeans.protocols.solvers import solve
from tests import support


def fit(values, **changes):
    settings = support.settings(len(values), **changes)
    points = settings.domain.embed(values).points
    return model_of(settings, run_on_points(protocol_for(settings), points))


def excess(data, k, rounds, epsilon):
    """The median over three runs of the cost over that of non-private k-means."""
    sample, costs = data.points[:2000], []
    best = solve(sample, np.ones(len(sample)), k, "means", np.random.default_rng(0)).centers
    for seed in range(3):
        request = {"k": k, "epsilon": epsilon, "rounds": rounds, "seed": seed}
        settings = Settings(domain=data.domain, users=len(data.points), **request)
        found = run_on_points(protocol_for(settings), data.points).clusters
        costs.append(cost(sample, found.centers))
    return np.median(costs) / cost(sample, best)


@pytest.mark.parametrize("start", [None, Start(support.CENTERS)])
@pytest.mark.parametrize("k", [1, 3])
def test_every_cap_is_used_up_and_one_that_does_not_bind_changes_nothing(k, start):
    free = support.settings(k=k, start=start)
    full = protocol_for(free).schedule()
    for rounds in range(1, len(full)):
        edges = np.ravel(
            [step.cohort for step in protocol_for(replace(free, rounds=rounds)).schedule()]
        )
        assert len(edges) == 2 * rounds and (np.diff(edges)[::2] > 0.02).all()
        assert [0, *edges[1::2]] == pytest.approx([*edges[::2], 1])
    assert protocol_for(replace(free, rounds=len(full))).schedule() == full


@pytest.mark.parametrize("rounds", [1, 2, 4, 7])
@pytest.mark.parametrize("start", [None, Start(support.CENTERS + 2), Start(support.CENTERS[:1])])
def test_any_cap_finds_the_clusters_from_any_start(rounds, start):
    model = fit(support.blobs(10_000), rounds=rounds, start=start)
    assert len(model.rounds) == rounds and support.worst_miss(model.centers) < 2


@pytest.mark.parametrize("rounds", [3, 4])
def test_a_warm_start_finds_a_cluster_that_is_new(rounds):
    gone = np.array([*support.CENTERS[:2], [10, 45]])
    assert (
        support.worst_miss(fit(support.blobs(10_000), rounds=rounds, start=Start(gone)).centers) < 2
    )


@pytest.mark.parametrize("rounds", [1, 2, 4])
def test_the_median_ignores_users_far_off_to_one_side(rounds):
    centers = np.array([[20.0, -25.0]] * 4 + [[40, -25]] + [[80, 30]] * 5)
    model = fit(support.blobs(10_000, centers=centers), k=2, rounds=rounds, objective="median")
    assert support.worst_miss(model.centers, centers[[0, -1]]) < 2  # the mean is 4 away


def test_four_rounds_come_near_non_private_k_means_in_many_columns():
    assert excess(mixture(20_000, 10, 5, 10), 5, 4, 4) < 1.1


def test_counts_find_clusters_whose_sums_are_mostly_noise():
    assert excess(mixture(40_000, 10, 5, 10), 5, 4, 1) < 4


def test_data_that_fills_one_cell_of_the_sketch_is_still_cut_into_k():
    model = fit(support.blobs(10_000) / 400 + [70.1, 20.1], rounds=4)
    assert (model.sizes > 0).sum() > 1


@pytest.mark.parametrize("dimension", [2, 10])
def test_a_run_that_nobody_answers_finds_nothing(dimension):
    settings = support.settings(domain=mixture(1, dimension, 1, 10).domain, rounds=4)
    protocol = protocol_for(settings)
    progress = begin(protocol)
    while progress.round:
        progress = advance(protocol, progress, {})
    assert not len(progress.clusters.centers)


@pytest.mark.parametrize("rounds", [1, 3])
def test_the_forecast_is_near_the_real_error(rounds):
    data = mixture(30_000, 10, 5, 10)
    truth = solve(data.points[:3000], np.ones(3000), 5, "means", np.random.default_rng(0)).centers
    settings = support.settings(domain=data.domain, k=5, epsilon=2, rounds=rounds)
    found = run_on_points(protocol_for(settings), data.points).clusters.centers
    error = np.median(np.linalg.norm(truth[:, None] - found, axis=2).min(axis=1))
    assert 0.5 < error / plan_within(30_000, 10, 5, 2, rounds=rounds).center_error < 2


def test_the_forecast_improves_with_rounds_up_to_the_uncapped_one():
    plans = [plan_within(100_000, 10, 8, 2, rounds=rounds) for rounds in (1, 2, 4, 100)]
    assert [sum(size.users for size in one.rounds) for one in plans] == [100_000] * 4
    assert (np.diff([one.center_error for one in plans]) < 0).all()
    assert plans[-1] == plan(100_000, 10, 8, 2)
