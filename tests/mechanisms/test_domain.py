from dataclasses import replace

import numpy as np
import pytest

from ldp_kmeans import Domain, InputError
from ldp_kmeans.mechanisms.geometry import nearest

BOUNDS = {"a": [0, 6], "b": [100, 108]}


def test_raw_distances_are_kept_and_corners_reach_the_sphere():
    domain = Domain.box(BOUNDS)
    points = domain.embed(np.array([[0.0, 100], [6, 108], [3, 100]])).points
    assert np.linalg.norm(points[:2], axis=1) == pytest.approx(1)
    assert np.linalg.norm(points[0] - points[2]) * domain.distance_unit == pytest.approx(3)


def test_scale_bounds_gives_every_column_one_range():
    domain = Domain.box(BOUNDS, "bounds")
    points = domain.embed(np.array([[0.0, 100], [6, 100], [0, 108]])).points
    assert np.linalg.norm(points[1:] - points[0], axis=1) * domain.distance_unit == pytest.approx(1)


@pytest.mark.parametrize(
    ("domain", "clipped"), [(Domain.box(BOUNDS), [6, 108]), (Domain.ball("ab", 200), [120, 160])]
)
def test_outliers_are_clipped_and_gaps_are_marked(domain, clipped):
    values = np.array([[1, 101], [3e50, 4e50], [np.nan, 101], [1, -np.inf]])
    points, unusable, outside = domain.embed(values)
    assert (unusable, outside) == (2, 1)
    assert np.isnan(points[2:]).all()
    assert domain.to_raw(points[:2]) == pytest.approx(np.array([[1, 101], clipped]), rel=1e-5)


def test_the_cosine_metric_keeps_only_a_rows_direction():
    values = np.array([[3, 4], [3e-200, 4e-200], [3e300, 4e300], [0, 0], [np.inf, 1], [np.nan, 1]])
    points, unusable, clipped = Domain.sphere("ab").embed(values)
    assert points[:3] == pytest.approx(np.tile([0.6, 0.8], (3, 1)))
    assert np.isnan(points[3:]).all()
    assert (unusable, clipped) == (3, 0)


@pytest.mark.parametrize("changes", [{"radius": 2}, {"scale": "bounds"}, {"metric": "taxicab"}])
def test_the_cosine_metric_has_one_domain(changes):
    with pytest.raises(InputError, match="metric"):
        replace(Domain.sphere("ab"), **changes)


@pytest.mark.parametrize("dimension", [3, 384])
def test_rounded_unit_vectors_are_not_counted_as_clipped(dimension):
    rows = np.random.default_rng(0).normal(size=(500, dimension))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    domain = Domain.ball([f"x{axis}" for axis in range(dimension)], 1)
    for rounded in (rows.astype("f2"), rows.round(3), rows.round(2), (127 * rows).round() / 127):
        points, _, clipped = domain.embed(rounded)
        assert clipped == 0
        assert np.linalg.norm(points, axis=1).max() < 1 + 1e-6
    assert domain.embed(1.05 * rows).clipped == 500


def test_a_narrow_range_far_from_zero_keeps_its_precision():
    domain = Domain.box({"time": [1.7e12, 1.7e12 + 100]})
    values = np.array([[1.7e12 + 33.25]])
    assert domain.to_raw(domain.embed(values).points) - values == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "pair", [[1, 1], [2, 1], [0, np.inf], [np.nan, 1], [0], ["0", "1"], 5, "01"]
)
def test_bad_bounds_name_the_column(pair):
    with pytest.raises(InputError, match="'a'"):
        Domain.box({"a": pair})


@pytest.mark.parametrize(("count", "offset"), [(5, 0), (100, 0), (5, 0.7)])
def test_nearest_agrees_with_brute_force(count, offset):
    rng, size = np.random.default_rng(0), 1e-4 if offset else 1
    points = (offset + size * rng.normal(size=(5000, 3))).astype("f4")
    centers = offset + size * rng.normal(size=(count, 3))
    expected = np.linalg.norm(points[:, None] - centers, axis=2).argmin(axis=1)
    assert (nearest(points, centers) == expected).mean() > 0.999


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_vector_is_embedded_alike_whatever_the_other_rows_and_its_float_type(metric):
    domain = Domain.sphere("abc") if metric == "cosine" else Domain.ball("abc", 5)
    usual = np.array([[0.3, 0.4, 0], [30, 40, 0]], np.float32)
    odd = np.array([[3e50, 4e50, 0], [3e-50, 4e-50, 0], [np.nan, 1, 1], [np.inf, 1, 1]])
    points, unusable, clipped = domain.embed(np.vstack([usual, odd]))
    assert np.array_equal(points[:2], domain.embed(usual).points)
    lengths = [1, 1, 1, 1] if metric == "cosine" else [0.1, 1, 1, 0]
    assert points[:4] == pytest.approx(np.outer(lengths, [0.6, 0.8, 0]), abs=1e-6)
    assert np.isnan(points[4:]).all() and (unusable, clipped) == (2, 2 * (metric != "cosine"))
