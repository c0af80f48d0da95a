"""From noisy means to centres, by empirical Bayes.

A cell's true centre lies an unknown distance from its anchor. In many dimensions the length of
(mean - anchor) tells that distance closely, and the cells of one table tend to be alike. The centre
is the posterior mean: the anchor, plus the part of that difference which is likely to be real.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.protocols.wide.cells import LEAST_SQUARE, WideCells
from ldp_kmeans.protocols.wide.chances import softmax
from ldp_kmeans.protocols.wide.spectrum import Spectrum

# The squared distance from anchor to true centre, as a part of the users' own from the anchor.
SIGNALS = np.geomspace(0.004, 1.5, 24)
KINSHIP = 0.6  # standard deviation of the log of that part among a table's cells
ODD = 0.1  # the chance that a cell is unlike the others
ZOOM_DOUBT = 0.2  # a radius predicted after a long step is a small difference of large numbers
RADIUS_DRIFT = 0.03  # in each round, as borders move


def shrunk(cells: WideCells, spectrum: Spectrum) -> WideCells:
    """The cells at their new centres."""
    bands = spectrum.split(cells.means - cells.anchors)
    # Axes: cell, tilt, signal, band. Both are variances of one coordinate.
    noise = (cells.noises / cells.dimension)[:, None, None, None]
    signal = cells.anchor_squares[:, None, None, None] * SIGNALS[:, None] * spectrum.tilts[:, None]
    energies = squared_lengths(bands).T[:, None, None, :]
    fits = -(spectrum.sizes * np.log(signal + noise) + energies / (signal + noise)).sum(axis=-1) / 2
    chances = _posterior(fits)

    trusts = signal / (signal + noise)
    trust = np.einsum("cts,ctsb->cb", chances, trusts)
    errors = spectrum.sizes * trusts * noise + (trusts - trust[:, None, None]) ** 2 * energies
    variances = np.einsum("cts,ctsb->c", chances, errors)
    centers = cells.anchors + np.einsum("cb,bcd->cd", trust, bands)
    squares = cells.squares - squared_lengths(centers - cells.centers)
    variances = np.clip(variances, LEAST_SQUARE, cells.squares)
    squares = np.maximum(squares, variances)
    zoom = ZOOM_DOUBT * np.log(cells.squares / squares)
    doubts = np.sqrt(cells.doubts**2 + zoom**2 + RADIUS_DRIFT**2)
    return replace(cells, centers=centers, variances=variances, squares=squares, doubts=doubts)


def _posterior(fits: np.ndarray) -> np.ndarray:
    """From log likelihoods by (cell, tilt, signal) to chances. All cells have one tilt, and their
    signals scatter about one typical value."""
    likelihoods = np.exp(fits - fits.max(axis=2, keepdims=True))
    given_typical = likelihoods @ _kinship().T
    evidence = np.log(given_typical).sum(axis=0) + fits.max(axis=2).sum(axis=0)[:, None]
    shared = softmax(evidence)
    return likelihoods * ((shared / given_typical) @ _kinship())


@cache
def _kinship() -> np.ndarray:
    """For each typical signal, the chances of a cell's own."""
    near = softmax(-((np.log(SIGNALS / SIGNALS[:, None]) / KINSHIP) ** 2) / 2, axis=1)
    return (1 - ODD) * near + ODD / len(SIGNALS)
