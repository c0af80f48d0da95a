"""The wide protocol's steps, each on answers that are made up to be known."""

from dataclasses import replace

import numpy as np
import pytest

from ldp_kmeans import InputError
from ldp_kmeans.mechanisms.cell_sums import Sums
from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.queries import Offsets
from ldp_kmeans.protocols.wide import distances, means, regroup, shrinkage, survey
from ldp_kmeans.protocols.wide.cells import WideCells
from ldp_kmeans.protocols.wide.queries import Projected
from ldp_kmeans.protocols.wide.spectrum import Spectrum
from ldp_kmeans.protocols.wide.subspace import Subspace
from tests.protocols.wide.tables import around, directions


def cells_at(centers, square=1.0, **known):
    share = 1 / len(centers)
    cells = WideCells.placed(
        centers, shares=share, share_variances=1e-8, squares=square, doubts=0.01
    )
    return replace(
        cells, **{name: value + np.zeros_like(vars(cells)[name]) for name, value in known.items()}
    )


def exact_counts(query, points):
    shares = np.bincount(query.encode(points, None), minlength=query.bins) / len(points)
    return Shares(shares, 1e-6, 0.0, len(points))


def error_after_shrinking(truth, noise, spectrum):
    seen = truth + np.sqrt(noise) * directions(*truth.shape, seed=5)
    cells = shrinkage.shrunk(cells_at(0 * truth, means=seen, noises=noise), spectrum)
    return squared_lengths(cells.centers - truth).mean(), cells.variances.mean()


@pytest.mark.parametrize(("signal", "noise"), [(0.1, 0.2), (0.9, 0.3), (0.02, 0.01)])
def test_shrinking_does_as_well_as_knowing_the_signal(signal, noise):
    truth = np.sqrt(signal) * directions(12, 256)
    error, stated = error_after_shrinking(truth, noise, Spectrum.flat(256))
    assert error == pytest.approx(1 / (1 / signal + 1 / noise), rel=0.1)
    assert stated == pytest.approx(error, rel=0.15)


def test_a_samples_axes_help_if_centres_lie_along_them_and_cost_nothing_if_not():
    scales = np.where(np.arange(256) < 16, 1, 0.1)
    truth, sample = directions(12, 256) * scales, directions(600, 256, seed=1) * scales
    flat, fitting, other = (
        error_after_shrinking(truth, 0.2, spectrum)[0]
        for spectrum in (Spectrum.flat(256), Spectrum.of(sample), Spectrum.of(sample[:, ::-1]))
    )
    assert fitting < 0.5 * flat
    assert other < 1.02 * flat


@pytest.mark.parametrize("radius", [0.035, 0.19, 0.5])
def test_a_radius_is_read_however_wrong_the_guess(radius):
    cells = cells_at(np.zeros((1, 64)), 0.2**2, doubts=0.1)
    counts = exact_counts(distances.query(cells), around(cells.centers, 2000, radius))
    assert np.sqrt(distances.read(cells, counts).squares) == pytest.approx(radius, rel=0.1)


def test_strays_are_counted_apart_and_get_cells_that_leave_the_others_alone():
    cells = cells_at(np.zeros((1, 64)), 0.01**2)
    points = around(np.array([[0], [0.5]]) * directions(1), 2000, 0.01, sizes=[0.9, 0.1])
    cells = distances.read(cells, exact_counts(distances.query(cells), points))
    assert np.sqrt(cells.squares) == pytest.approx(0.01, rel=0.1)
    assert cells.sure_strays == pytest.approx(0.1, abs=0.02)
    peeled = regroup.peeled(cells, 2, np.random.default_rng(0))
    homes, _ = Offsets(peeled.centers, np.ones(3)).encode(points, None)
    assert ((homes > 0) == (squared_lengths(points) > 0.1)).mean() > 0.99


def test_the_number_of_strays_does_not_sway_a_cells_radius():
    cells = cells_at(np.zeros((1, 64)), 0.2**2, doubts=0.1)
    counts = exact_counts(distances.query(cells), around(cells.centers, 2000, 0.2))
    last_ring = np.arange(len(counts.shares)) == len(distances.EDGES)
    some, many = (
        distances.read(cells, replace(counts, shares=counts.shares + extra * last_ring)).squares
        for extra in (1, 20)
    )
    assert some == pytest.approx(many)


def test_readings_are_pooled_until_one_shows_that_the_users_changed():
    def after(cells, offset):
        return means.pooled(cells, np.array([4.0]), Sums(offset / 4, np.array([1e-5]), 1000))

    first, second = 0.1 * directions(2)[:, None]
    cells = after(cells_at(np.zeros((1, 64)), widths=np.eye(5)[:1]), first)
    assert cells.means == pytest.approx(first, abs=1e-4)
    pooled = after(cells, second)
    assert pooled.means == pytest.approx(0.41 * first + 0.59 * second, abs=1e-3)
    assert pooled.noises < 0.55 * cells.noises
    assert after(pooled, 9 * second).means == pytest.approx(9 * second, abs=0.01)


def test_a_survey_gives_tight_clusters_a_cell_each_and_leaves_overlapping_ones_alone():
    everyone, centers = cells_at(np.zeros((1, 64))), 0.9 * directions(5)
    asked = survey.query(everyone, 5, np.random.default_rng(0))
    found = survey.read(everyone, asked, exact_counts(asked, around(centers, 3000, 0.02)), 5)
    assert sorted((centers @ found.centers.T).argmax(axis=0)[:5]) == [0, 1, 2, 3, 4]
    blurred = exact_counts(asked, around(centers / 3, 3000, 0.9))
    assert survey.read(everyone, asked, blurred, 5) is everyone


def test_two_cells_that_close_in_on_one_cluster_are_merged():
    truth = directions(3, 256)[[0, 0, 1, 2]]
    seen = truth + 0.5 * directions(4, 256, seed=1)
    cells = cells_at(seen, 0.6, noises=0.25, weights=4, readings=3)
    assert regroup.pruned(cells).shares == pytest.approx([0.5, 0.25, 0.25])


@pytest.mark.parametrize(("noise", "count"), [(1e-6, 6), (1e-3, 4), (0.1, 3)])
def test_overlapping_cells_are_split_as_far_as_the_noise_allows(noise, count):
    cells = cells_at(0.2 * directions(3), 0.8, variances=0.01, readings=3)
    assert len(regroup.grown(cells, 4, noise, np.random.default_rng(0))) == count


def test_centres_come_back_from_their_span_unchanged():
    cells = cells_at(0.2 * directions(5) + 0.1, variances=0.01)
    subspace = Subspace.spanned_by(cells)
    assert subspace.axes.shape == (4, 64)
    assert subspace.lifted(subspace.within()).centers == pytest.approx(cells.centers)


@pytest.mark.parametrize("axes", [np.ones((2, 9)), np.ones((3, 2)), np.full((3, 9), np.nan)])
def test_a_projection_must_fit_its_query(axes):
    with pytest.raises(InputError, match="axes"):
        Projected(axes, Offsets(np.zeros((2, 3)), np.ones(2)))
