"""The queries against their definitions in adaptive.md, which other clients follow."""

import numpy as np
import pytest

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.adaptive.queries import Census, Offsets, Rings

ANCHORS = {"centers": np.array([[0, 0], [0.5, 0.5]]), "radii": np.array([0.25, 0.125])}
RINGS = ANCHORS | {"edges": np.array([1.0, 2.0])}
CENSUS = RINGS | {"origin": np.array([0, 0.25]), "axes": np.eye(2), "cuts": np.array([-0.5, 0.5])}
POINTS = np.array([[0.25, 0], [0.5, 0.6875], [0.25, 0.25], [-0.75, 0], [0.5, 0.875]], np.float32)
TICKETS = np.zeros(len(POINTS), np.uint64)


def test_offsets_are_in_the_radii_of_the_first_nearest_centre():
    cells, vectors = Offsets(**ANCHORS).encode(POINTS, TICKETS)
    assert cells.tolist() == [0, 1, 0, 0, 1]
    assert vectors.tolist() == [[1, 0], [0, 1.5], [1, 1], [-3, 0], [0, 3]]


def test_a_ring_includes_its_outer_edge():
    query = Rings(**RINGS)
    assert (query.bins, query.encode(POINTS, TICKETS).tolist()) == (6, [0, 4, 1, 2, 5])


def test_strays_name_a_box_with_the_first_axis_most_significant():
    query = Census(**CENSUS)
    assert (query.bins, query.encode(POINTS, TICKETS).tolist()) == (15, [0, 4, 1, 7, 11])


@pytest.mark.parametrize(
    "damage",
    [
        {"centers": np.zeros(2)},
        {"centers": np.full((2, 2), np.nan)},
        {"centers": [[0, 0], [1, 1]]},
        {"radii": np.ones(3)},
        {"radii": np.zeros(2)},
        {"edges": np.array([2.0, 1.0])},
        {"edges": np.arange(256.0)},
        {"origin": np.zeros(3)},
        {"axes": np.ones((40, 2))},
        {"cuts": np.zeros(0)},
    ],
)
def test_malformed_queries_are_refused(damage):
    with pytest.raises(InputError):
        Census(**CENSUS | damage)


def test_points_of_another_dimension_are_refused():
    with pytest.raises(InputError, match="2 columns"):
        Rings(**RINGS).encode(np.zeros((1, 3), np.float32), TICKETS[:1])
