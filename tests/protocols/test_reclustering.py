from dataclasses import replace

import numpy as np
import pytest

from ldp_kmeans import Domain, InputError, Settings, recluster
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.protocols.reclustering import estimated_costs, suggested_k
from tests.cli.handmade import model_with

PAIRS = model_with(
    [[-6, 0], [6, 1], [-4, 0], [6, -1]],
    sizes=np.array([3000, 2000, 1000, 1000]),
    size_errors=np.full(4, 10.0),
    radii=np.ones(4),
    examples=(("a", "b"), ("c",), ("d", "a", "e"), ()),
)


def test_merging_keeps_the_moments_and_the_guarantee():
    merged = recluster(PAIRS, 2)
    assert merged.centers == pytest.approx(np.array([[-5.5, 0], [6, 1 / 3]]))
    assert merged.sizes.tolist() == [4000, 3000] and merged.guarantee == PAIRS.guarantee
    assert merged.radii**2 == pytest.approx([1 + 0.75, 1 + 8 / 9])
    assert merged.errors[0] == pytest.approx(PAIRS.errors[0] * np.hypot(0.75, 0.25), rel=0.01)
    assert merged.examples == (("a", "d", "b"), ("c",))
    assert estimated_costs(PAIRS)[[1, 3]] == pytest.approx([(4 * 1.75 + 3 * 17 / 9) / 7, 1])


def test_medians_are_merged_as_medians():
    merged = recluster(replace(PAIRS, objective="median"), 2)
    assert merged.centers == pytest.approx(np.array([[-6, 0], [6, 1]]), abs=0.01)


def test_placeholders_and_doubtful_clusters_take_no_centre():
    model = model_with(
        [[-1, 0], [1, 0], [9, 9], [-9, -9]],
        sizes=np.array([5000, 5000, 200, 0]),
        size_errors=np.array([120, 120, 120, np.nan]),
        warnings=("Only 3 of 4; the other centres are placeholders of size 0.", "Mind this."),
    )
    merged = recluster(model, 2)
    assert sorted(merged.centers[:, 0]) == pytest.approx([-1, 1], abs=0.02)
    assert merged.warnings == ("Mind this.",)
    with pytest.raises(InputError, match="found 3 clusters"):
        recluster(model, 4)


@pytest.mark.parametrize("dimension", [1, 2, 10])
def test_an_even_spread_suggests_nothing(dimension):
    assert suggested_k(np.arange(1, 20) ** (-2 / dimension), "means") is None


@pytest.mark.parametrize(("clusters", "dimension"), [(2, 3), (5, 8)])
def test_a_generous_run_gives_the_true_k_and_its_cost(clusters, dimension):
    rng = np.random.default_rng(clusters)
    truth = 0.7 * np.eye(dimension)[:clusters]
    points = truth[rng.integers(clusters, size=60_000)] + rng.normal(0, 0.04, (60_000, dimension))
    domain = Domain.ball([f"c{n}" for n in range(dimension)], 1)
    settings = Settings(domain=domain, k=3 * clusters, epsilon=5, users=60_000, seed=1)
    model = model_of(settings, run_on_points(protocol_for(settings), points))
    costs, best = estimated_costs(model), dimension * 0.04**2
    assert suggested_k(costs, "means") == clusters
    assert costs[clusters - 1] == pytest.approx(best, rel=0.25)
    assert np.mean(recluster(model, clusters).assign(points)[1] ** 2) < 1.05 * best
