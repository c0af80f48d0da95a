"""The histogram and the per-cell sums are unbiased, and as noisy as they say."""

import functools
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hadamard as hadamard_matrix

from ldp_kmeans.mechanisms import hadamard, public
from ldp_kmeans.mechanisms.cell_sums import CellSums
from ldp_kmeans.mechanisms.codebook import alignment, sum_variance
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.histogram import Histogram, count_variance


def estimate(oracle, encoded, users, seed, usable=None):
    keys = public.sequence(seed, np.arange(users))
    usable = np.ones(users, bool) if usable is None else usable
    return oracle.estimate(oracle.tally(oracle.privatize(encoded, usable, keys, Coins(seed)), keys))


@pytest.mark.parametrize(("epsilon", "bins"), [(1, 4), (1, 50), (2, 100), (4, 40), (4, 300)])
def test_histogram_is_unbiased_with_the_predicted_variance(epsilon, bins):
    users, repeats = 3000, 600
    items = np.random.default_rng(0).choice(3, users, p=[0.6, 0.3, 0.1])
    truth = np.bincount(items, minlength=bins) / users
    runs = [estimate(Histogram.best(epsilon, bins), items, users, seed) for seed in range(repeats)]
    errors = np.array([run.shares for run in runs]) - truth
    predicted = np.mean([run.variances() for run in runs], axis=0)
    assert np.abs(errors.mean(axis=0) / np.sqrt(predicted / repeats)).max() < 4.5
    assert errors.var(axis=0)[:3] == pytest.approx(predicted[:3], rel=0.2)
    assert errors.var(axis=0)[3:].mean() == pytest.approx(
        count_variance(epsilon, bins) / users, rel=0.15
    )


def test_few_bins_are_direct_and_many_are_hashed():
    assert Histogram.best(1, 4).hash_bits == 0
    assert Histogram.best(1, 1000).hash_bits == 2
    assert count_variance(1, 10**6) == pytest.approx(4 * np.e / (np.e - 1) ** 2, rel=0.01)


def test_heavy_hitters_are_found_in_a_universe_of_a_million():
    rng, users = np.random.default_rng(0), 100_000
    items = rng.integers(2**20, size=users)
    items[:30_000], items[30_000:40_000], items[40_000:45_000] = 777_777, 12, 2**20 - 1
    shares = estimate(Histogram.best(2, 2**20), items, users, 3)
    assert shares.heavy_hitters(6).tolist() == [777_777, 12, 2**20 - 1]


@pytest.mark.parametrize("bins", [8, 500])
def test_users_with_no_point_count_in_no_bin(bins):
    users = 200_000
    usable = np.arange(users) % 2 == 0
    shares = estimate(Histogram.best(3, bins), np.zeros(users, int), users, 0, usable)
    assert shares.shares[0] == pytest.approx(0.5, abs=0.01)
    assert np.abs(shares.shares[1:]).max() < 4.5 * shares.noise


@pytest.mark.parametrize(
    ("epsilon", "cells", "dimension"),
    [(1, 3, 1), (1, 8, 2), (1, 5, 20), (2, 7, 6), (4, 6, 10), (4, 30, 3)],
)
def test_cell_sums_are_unbiased_with_the_predicted_variance(epsilon, cells, dimension):
    rng, users, repeats = np.random.default_rng(0), 4000, 150
    cell = rng.integers(cells, size=users)
    vectors = rng.normal(size=(cells, dimension))[cell] + 0.5 * rng.normal(size=(users, dimension))
    vectors *= rng.random((users, 1)) / np.linalg.norm(vectors, axis=1, keepdims=True)
    truth = np.array([vectors[cell == index].sum(axis=0) for index in range(cells)]) / users
    runs = [
        estimate(CellSums.best(epsilon, cells, dimension, seed), (cell, vectors), users, seed)
        for seed in range(repeats)
    ]
    sums = np.array([run.sums for run in runs])
    predicted = np.mean([run.variance for run in runs])
    assert np.abs((sums.mean(axis=0) - truth) / np.sqrt(predicted / repeats)).max() < 4.5
    slope_error = np.sqrt(predicted / repeats / (truth**2).sum())
    assert (sums.mean(axis=0) * truth).sum() / (truth**2).sum() == pytest.approx(
        1, abs=4 * slope_error
    )
    assert sums.var(axis=0).mean() == pytest.approx(predicted, rel=0.15)
    assert predicted == pytest.approx(sum_variance(epsilon, cells, dimension) / users, rel=0.1)


@pytest.mark.parametrize(("epsilon", "dimension"), [(1, 2), (2, 10)])
def test_the_finest_sums_are_unbiased_and_less_noisy(epsilon, dimension):
    users = 400_000
    cell, vectors = np.arange(users) % 4, np.tile(np.eye(dimension)[0], (users, 1))
    usual, finest = (
        estimate(design(epsilon, 4, dimension, 1), (cell, vectors), users, 0)
        for design in (CellSums.best, CellSums.finest)
    )
    assert finest.sums == pytest.approx(vectors[:4] / 4, abs=4 * finest.noise)
    assert 0.9 < (finest.noise / usual.noise) ** 2 < 0.98


def test_a_long_vector_counts_as_its_unit_vector_and_cells_come_with_free_counts():
    users = 100_000
    cell = (np.arange(users) % 4 == 0).astype(int)
    sums = estimate(CellSums.best(6, 2, 2, 1), (cell, np.tile([30.0, 40.0], (users, 1))), users, 0)
    assert sums.sums == pytest.approx(np.outer([0.75, 0.25], [0.6, 0.8]), abs=0.02)
    assert sums.shares == pytest.approx([0.75, 0.25], abs=0.01)


@pytest.mark.parametrize(
    ("dimension", "directions", "favoured"), [(2, 1, 1), (3, 4, 2), (100, 6, 3)]
)
def test_alignment_matches_a_simulation(dimension, directions, favoured):
    words = np.random.default_rng(0).normal(size=(20_000, directions, dimension))
    cosines = np.sort(np.abs(words[..., 0]) / np.linalg.norm(words, axis=2), axis=1)
    expected = cosines[:, -favoured:].mean()
    assert alignment(dimension, directions, favoured) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("width", [64, 128])
def test_transforms_under_signs_are_products_with_the_matrix(width):
    rng, matrix = np.random.default_rng(0), hadamard_matrix(width)
    rows, signs = rng.integers(-9, 9, (5, width)), rng.choice([-1, 1], (2, width))
    found = hadamard.transform_under(rows.astype(np.float32), signs.astype(np.float32))
    assert np.array_equal(found, ((rows * signs[0]) @ matrix * signs[1]) @ matrix)


def test_hadamard_transform_is_the_matrix():
    values = np.random.default_rng(0).integers(-9, 9, 64)
    assert np.array_equal(hadamard.transform(values), hadamard_matrix(64) @ values)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    oracle=st.sampled_from(
        [Histogram.best(1, 5), Histogram.best(3, 999), CellSums.best(2, 5, 7, 1)]
    ),
    cuts=st.lists(st.integers(0, 500), max_size=6),
    order=st.randoms(use_true_random=False),
)
def test_tallies_merge_exactly_however_they_are_cut_and_ordered(oracle, cuts, order):
    keys = public.sequence(0, np.arange(500))
    reports = np.random.default_rng(0).integers(oracle.randomizer.symbols, size=500)
    shuffled = np.array(order.sample(range(500), 500))
    parts = [oracle.tally(reports[part], keys[part]) for part in np.split(shuffled, sorted(cuts))]
    order.shuffle(parts)
    merged = functools.reduce(operator.add, parts, oracle.empty())
    assert merged.reports == 500
    assert np.array_equal(merged.totals, oracle.tally(reports, keys).totals)
