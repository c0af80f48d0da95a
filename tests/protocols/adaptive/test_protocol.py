"""The adaptive protocol end to end, on data whose clusters are known."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.cases import cost, mixture, unit_ball
from benchmarks.coverage import coverage_of
from benchmarks.coverage import truth as true_figures
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.geometry import squared_distances
from ldp_kmeans.protocols.adaptive import Adaptive, Refined
from ldp_kmeans.protocols.in_memory import each_progress, enroll, run_on_points
from ldp_kmeans.protocols.paper import WeightedCenters
from ldp_kmeans.protocols.progress import advance, begin, cohorts
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.settings import Settings, Start
from tests.protocols.adaptive.making import around, fit, misses, settings_for, spread_out

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def excess(points, truth, clusters, power=2):
    return cost(points[:20_000], clusters.centers, power) / cost(points[:20_000], truth, power)


def assert_sound(clusters, k):
    assert len(clusters.centers) <= k
    figures = [values for values in vars(clusters).values() if values is not None]
    assert all(np.isfinite(values).all() for values in figures)


@pytest.mark.parametrize(
    ("truth", "radius", "epsilon"),
    [
        (np.array([[-0.7], [0.1], [0.6]]), 0.05, 1),
        (np.array([[-0.6, 0], [0.5, 0.4], [0.2, -0.6], [0, 0.2]]), 0.05, 1),
        (spread_out(8, 10), 0.1, 2),
        (spread_out(6, 40), 0.01, 4),
    ],
)
def test_cost_is_close_to_that_of_the_true_centres(truth, radius, epsilon):
    points = around(truth, 100_000, radius)
    runs = [fit(points, len(truth), epsilon, seed=seed) for seed in range(3)]
    assert np.median([excess(points, truth, clusters) for clusters in runs]) < 1.08


@pytest.mark.parametrize("dimension", [3, 12])
def test_data_in_a_tiny_corner_of_its_bounds(dimension):
    truth = 0.2 + 0.003 * spread_out(5, dimension)
    points = around(truth, 150_000, 0.0002)
    scores = [excess(points, truth, fit(points, 5, 2, seed=seed)) for seed in range(5)]
    assert sum(score < 1.1 for score in scores) >= 4


@pytest.mark.parametrize("dimension", [1, 8])
def test_a_small_far_cluster_is_found(dimension):
    truth = np.outer([0, 0.7], np.ones(dimension)) / dimension**0.5
    assert misses(truth, fit(around(truth, 300_000, 0, [0.98, 0.02]), 2, 2)).max() < 0.1


def test_a_handful_of_reports_in_a_box_is_no_cluster_at_a_high_epsilon():
    truth = spread_out(5, 5)
    points = around(truth, 20_000, 0.1, [0.02] + [0.245] * 4)
    assert max(misses(truth, fit(points, 5, 8, seed=seed)).max() for seed in range(3)) < 0.1


def test_duplicated_points_give_no_duplicated_centres():
    truth = spread_out(3, 4)
    runs = [fit(around(truth, 60_000, 0), 7, 2, seed=seed) for seed in range(5)]
    assert np.median([len(clusters.centers) for clusters in runs]) == 3
    for clusters in runs:
        assert misses(truth, clusters).max() < 1e-4
        assert (squared_distances(truth, clusters.centers) < 1e-3**2).sum() == 3
        assert (clusters.shares[3:] < 4 * clusters.share_errors[3:]).all()


def test_the_median_ignores_far_users_and_the_mean_follows_them():
    places = np.array([[-0.5, 0, 0, 0, 0], [0.9, 0, 0, 0, 0]])
    points = around(places, 200_000, 0.05, [0.95, 0.05])
    assert misses(places[:1], fit(points, 1, 2, objective="median")) < 0.01
    mean = points.mean(axis=0, keepdims=True)
    assert np.median([misses(mean, fit(points, 1, 2, seed=seed)) for seed in range(3)]) < 0.02


def test_k_median_with_far_users_costs_within_three_percent():
    truth = 0.4 * np.eye(4, 6) - [0, 0, 0, 0, 0, 0.2]
    far = [0, 0, 0, 0, 0, 0.5]
    points = around(np.vstack([truth, far]), 200_000, 0.05, [0.2375] * 4 + [0.05])
    assert excess(points, truth, fit(points, 4, 2, objective="median"), power=1) < 1.03


@pytest.mark.parametrize("epsilon", [2, 8])
def test_users_without_a_point_are_in_no_share(epsilon):
    truth = spread_out(3, 4)
    points = around(truth, 100_000)
    points[:30_000] = np.nan
    clusters = fit(points, 3, epsilon)
    assert misses(truth, clusters).max() < 0.02
    assert (np.abs(clusters.shares - 0.7 / 3) < 3 * clusters.share_errors).all()


def test_silent_devices_only_add_noise():
    truth = spread_out(4, 6)
    clusters = fit(around(truth, 70_000), 4, 2, users=100_000)
    assert misses(truth, clusters).max() < 0.02
    assert clusters.shares.sum() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("start", [None, Start(spread_out(5, 3))])
def test_no_reports_give_no_clusters(start):
    settings = Settings(domain=unit_ball(3), k=4, epsilon=1, users=10**6, seed=0, start=start)
    progress = begin(protocol := Adaptive(settings))
    while progress.round is not None:
        progress = advance(protocol, progress, {})
    assert len(progress.clusters.centers) == 0


@pytest.mark.parametrize("objective", ["means", "median"])
@pytest.mark.parametrize("epsilon", [0.01, 1, 16])
@pytest.mark.parametrize(("users", "k", "dimension"), [(1, 1, 1), (3, 3, 7), (300, 20, 2)])
def test_tiny_runs_stay_finite(users, k, dimension, epsilon, objective):
    points = mixture(users, dimension, 2, 10).points
    assert_sound(fit(points, k, epsilon, objective=objective), k)


@pytest.mark.parametrize("users", [1, 1000, 10**5, 10**12])
@pytest.mark.parametrize("start", [None, Start(np.zeros((1, 5)))])
def test_each_user_is_in_one_of_at_most_sixteen_rounds(users, start):
    settings = Settings(domain=unit_ball(5), k=min(users, 9), epsilon=1, users=users, start=start)
    slots = cohorts(Adaptive(settings))
    assert len(slots) <= 16
    assert (slots[0][0], slots[-1][1]) == (0, 1 << 16)
    assert all(one[0] < one[1] == other[0] for one, other in pairwise(slots))


def test_a_warm_start_beats_a_cold_one():
    before = spread_out(8, 10)
    truth = before + 0.04 * spread_out(8, 10, seed=1)
    points = around(truth, 60_000, 0.1)
    warm, cold = (
        np.median([excess(points, truth, fit(points, 8, 1, seed=s, start=start)) for s in range(3)])
        for start in (Start(before, np.full(8, 1 / 8), np.full(8, 0.1)), None)
    )
    assert warm < min(cold, 1.3)


@pytest.mark.parametrize("known", [slice(0, 6), slice(1, 3), slice(0, 30)])
def test_a_warm_start_finds_what_is_new_and_drops_what_is_gone(known):
    places = spread_out(31, 8)
    truth = places[[1, 2, 3, 4, 5, 30]]
    clusters = fit(around(truth, 120_000), 6, 2, start=Start(places[known]))
    assert misses(truth, clusters).max() < 0.03


def test_a_start_is_in_raw_units():
    domain = Domain.box({"a": [0, 100], "b": [-5, 5]}, scale="bounds")
    start = Start(np.array([[75.0, 0.0]]), radii=np.array([0.1]))
    settings = Settings(domain=domain, k=1, epsilon=1, users=1000, start=start)
    query = begin(Adaptive(settings)).round.questions[0].query
    assert domain.to_raw(query.centers) == pytest.approx(start.centers)
    assert query.radii * domain.distance_unit == pytest.approx(start.radii)


class Fixed(Adaptive):
    """Stands in for a first protocol that is a little off and measures no radii."""

    centers = spread_out(3, 4) + 0.05

    def finish(self, state, rng):
        even = np.full(len(self.centers), 1 / 3)
        return Clusters(self.centers, even, even / 10, even / 3, even * np.nan)


class Empty(Fixed):
    centers = np.zeros((0, 4))


@pytest.mark.parametrize(("first", "rounds"), [(Fixed, 3), (Empty, 10)])
def test_refining_settles_whatever_the_first_protocol_found(first, rounds):
    truth = spread_out(3, 4)
    points = around(truth, 150_000)
    settings = settings_for(points, 3, 2, protocol="weighted-centers", refine=rounds)
    assert misses(truth, run_on_points(Refined(settings, first), points).clusters).max() < 0.02


@pytest.mark.parametrize("options", [{}, {"accounting": "composed", "delta": 1e-6}])
def test_refining_asks_only_users_whom_the_first_protocol_left_alone(options):
    points = around(spread_out(3, 2), 5000)
    settings = settings_for(points, 3, 2, protocol="weighted-centers", refine=2, **options)
    protocol = Refined(settings, WeightedCenters)
    *first, second_last, last = cohorts(protocol)
    assert max(stop for _, stop in first) <= second_last[0] < second_last[1] <= last[0]
    assert_sound(run_on_points(protocol, points).clusters, 3)


@pytest.mark.parametrize("objective", ["means", "median"])
def test_intervals_cover_as_often_as_claimed_and_are_not_much_wider(objective):
    points = mixture(60_000, 8, 8, 5, seed=3).points
    runs = [fit(points, 8, 3, seed=seed, objective=objective) for seed in range(20)]
    found = coverage_of(points, runs, objective)
    assert found.clusters >= 150
    assert min(found.centers, found.sizes) >= 0.88
    distances, shares = true_figures(points, runs[0], objective)
    assert np.median(distances / runs[0].errors) > 0.4
    assert np.sqrt(np.mean(((shares - runs[0].shares) / runs[0].share_errors) ** 2)) > 0.25


def test_users_who_all_lack_a_point_give_no_cluster():
    points = np.full((20_000, 2), np.nan, np.float32)
    assert [len(fit(points, 3, 4, seed=seed).centers) for seed in range(6)] == [0] * 6


def test_a_cluster_with_no_centre_is_counted_as_far_and_warned_of():
    truth = spread_out(3, 6)
    points = around(truth, 60_000, 0.02, [0.48, 0.48, 0.04])
    short = [fit(points, 2, 4, objective="median", seed=seed) for seed in range(5)]
    assert sum(one.missed and abs(one.far_share - 0.04) < 0.02 for one in short) >= 4
    enough = fit(points, 3, 4, objective="median")
    assert not enough.missed and enough.far_share < 3 * enough.far_share_error < 0.03


def test_a_last_round_without_the_far_question_still_finishes():
    points = around(spread_out(3, 4), 20_000)
    protocol = Adaptive(settings_for(points, 3, 4))
    *_, last, _ = each_progress(protocol, blocks := enroll(points, 0))
    opened = replace(last.round, questions=last.round.questions[:2])  # as version 0.1 did
    tallies = dict(opened.randomize(blocks[0], Coins(0)))
    clusters = advance(protocol, replace(last, round=opened), tallies).clusters
    assert clusters.far_share is None and misses(spread_out(3, 4), clusters).max() < 0.03
