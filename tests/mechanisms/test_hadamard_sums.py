from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import hadamard as hadamard_matrix

from ldp_kmeans import InputError
from ldp_kmeans.mechanisms import codebook, hadamard, public
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.hadamard_sums import HadamardSums, sum_variance


def reports_of(oracle, cells, vectors, seed=0):
    keys = public.sequence(seed, np.arange(len(cells)))
    return oracle.privatize((cells, vectors), np.ones(len(cells), bool), keys, Coins(seed)), keys


@pytest.mark.parametrize(
    ("epsilon", "cells", "dimension"), [(3, 6, 100), (7, 4, 128), (13, 3, 70), (8, 4, 10)]
)
def test_sums_are_unbiased_with_the_stated_variance(epsilon, cells, dimension):
    rng, users, repeats = np.random.default_rng(0), 2000, 10
    cell = np.arange(users) % cells
    # One coordinate, all alike, and normal values: the shared rotation must serve each the same.
    typical = rng.normal(size=(cells, dimension))
    typical[0], typical[1] = 10 * np.eye(dimension)[3], 1
    vectors = typical[cell] + rng.normal(size=(users, dimension)) * (cell > 1)[:, None]
    vectors *= rng.uniform(0.7, 1, (users, 1)) / np.linalg.norm(vectors, axis=1, keepdims=True)
    truth = np.array([vectors[cell == index].sum(axis=0) for index in range(cells)]) / users
    runs = []
    for seed in range(repeats):
        oracle = HadamardSums.best(epsilon, cells, dimension, seed)
        runs.append(oracle.estimate(oracle.tally(*reports_of(oracle, cell, vectors, seed))))
    sums, stated = np.array([run.sums for run in runs]), np.mean([run.variance for run in runs])
    slopes = (sums.mean(axis=0) * truth).sum(axis=1) / (truth**2).sum(axis=1)
    assert (np.abs(slopes - 1) < 4 * np.sqrt(stated / repeats / (truth**2).sum(axis=1))).all()
    sampling = (vectors**2).mean() / (cells * users)  # stated too, though these users stay the same
    assert ((sums - truth) ** 2).mean() + sampling == pytest.approx(stated, rel=0.15)
    # The plan cannot know the sums' lengths, and so leaves out the error that grows with them.
    assert 0.95 < stated / (sum_variance(epsilon, cells, dimension) / users) < 1.2


@pytest.mark.parametrize(("epsilon", "saving"), [(4, 1.05), (12, 1.8), (16, 3)])
def test_a_large_epsilon_gives_far_less_noise_than_sixteen_directions_do(epsilon, saving):
    assert saving * sum_variance(epsilon, 16, 256) < codebook.sum_variance(epsilon, 16, 256)


def test_tallies_are_whole_numbers_that_merge_exactly():
    oracle = HadamardSums(6.0, 5, 20, 2, 256, 3, 64, 1)
    reports, keys = reports_of(oracle, np.arange(300) % 5, np.ones((300, 20)))
    merged = oracle.tally(reports[100:], keys[100:]) + oracle.tally(reports[:100], keys[:100])
    assert merged.totals.dtype == np.int64
    assert np.array_equal(merged.totals, oracle.tally(reports, keys).totals)


def test_more_equal_reports_than_a_byte_counts_all_add_up():
    oracle, key = HadamardSums(6.0, 5, 20, 2, 256, 3, 64, 1), public.sequence(0, np.arange(1))
    one = oracle.tally(np.array([700]), key).totals
    assert set(one[:, :-1].ravel()) == {-1, 0, 1}
    assert np.array_equal(oracle.tally(np.full(1000, 700), key.repeat(1000)).totals, 1000 * one)


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_tied_or_broken_scores_still_favour_distinct_symbols(value):
    oracle = HadamardSums.best(4, 2, 8, 0)
    vectors = np.random.default_rng(0).normal(size=(3, 8))
    keys, cells = public.sequence(0, np.arange(3)), np.zeros(3, int)
    before = oracle.favour((cells, vectors), keys)
    vectors[1] = value
    with np.errstate(invalid="ignore"):
        favoured = oracle.favour((cells, vectors), keys)
    assert len(set(favoured[1])) == oracle.favoured > 1
    assert np.array_equal(favoured[::2], before[::2])


@pytest.mark.parametrize(
    "changes",
    [{"width": 96}, {"width": 64}, {"directions": 192}, {"directions": 8192}, {"favoured": 129}],
)
def test_sizes_out_of_range_are_refused(changes):
    with pytest.raises(InputError, match="hadamard-sums"):
        replace(HadamardSums(4.0, 2, 100, 2, 128, 9, 128, 0), **changes)


@pytest.mark.parametrize("width", [64, 128])
def test_the_fast_transform_is_the_matrix(width):
    rows = np.random.default_rng(0).integers(-9, 9, (3, 2, width)).astype("f4")
    assert np.array_equal(hadamard.transform_rows(rows), rows @ hadamard_matrix(width))
