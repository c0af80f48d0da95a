import numpy as np
import pytest

from ldp_kmeans.protocols.adaptive import choosing, priors
from ldp_kmeans.protocols.protocol import Clusters
from tests.protocols.adaptive.making import rng

CENTERS, UNKNOWN = np.array([[0, 0], [0.1, 0], [0.9, 0]]), np.full(3, np.nan)


def test_unknown_radii_follow_the_gaps_and_are_doubted_more():
    radii = np.array([0.02, np.nan, np.nan])
    cells = priors.from_clusters(Clusters(CENTERS, UNKNOWN, UNKNOWN, UNKNOWN, radii))
    assert cells.radii[0] == pytest.approx(0.02)
    assert cells.radii[2] == pytest.approx(8 * cells.radii[1])
    assert cells.doubts[0] < cells.doubts[1]
    assert cells.shares == pytest.approx([1 / 3] * 3)


def test_no_starting_cell_is_published_before_users_support_it():
    given = priors.from_clusters(Clusters(CENTERS, np.full(3, 0.3), *[np.full(3, 0.01)] * 3))
    for cells in (given, priors.everyone(2)):
        assert len(choosing.published(cells, 3, "means", rng())[0]) == 0
