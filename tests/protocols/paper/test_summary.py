import numpy as np
import pytest

from ldp_kmeans.protocols.paper.summary import Summary, clusters_of
from tests.protocols.paper.making import settings


def clusters(xs, shares, k, noise=0.01, errors=0.0):
    size = len(xs)
    points, shares = np.array(xs, float)[:, None], np.array(shares)
    summary = Summary(
        points, shares, np.full(size, noise**2), np.full(size, errors), np.zeros(size)
    )
    return clusters_of(summary, settings(1000, 1, k=k), 3, np.random.default_rng(0))


def test_a_centre_spent_on_noise_is_used_again():
    found = clusters([-1, 0.5, 0.6], [0.02, 0.5, 0.5], k=2)
    assert sorted(found.centers[:, 0]) == pytest.approx([0.5, 0.6])


def test_twins_and_negative_weights_give_fewer_than_k_centres():
    found = clusters([0.5, 0.5, -0.5], [0.5, 0.5, -0.01], k=3)
    assert found.centers.tolist() == [[0.5]]


@pytest.mark.parametrize("shares", [[0.01, 0.02], [-0.1, 0.0]])
def test_nothing_is_published_without_support(shares):
    assert clusters([0, 1], shares, k=2).centers.shape == (0, 1)


def test_independent_errors_average_out():
    found = clusters([0.1] * 4, [0.25] * 4, k=1, noise=0, errors=0.2)
    assert found.errors == pytest.approx([0.1])


def test_noisy_centres_are_merged_in_a_huddle_but_not_in_a_crowd():
    huddle = clusters([-0.5, 0.5, 0.51], [0.4, 0.3, 0.3], k=3, errors=0.01)
    assert sorted(huddle.shares) == pytest.approx([0.4, 0.6])
    crowd = clusters(np.arange(8) * 0.02, [1 / 8] * 8, k=8, errors=0.01)
    assert len(crowd.centers) == 8
