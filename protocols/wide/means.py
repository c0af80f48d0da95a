"""Pooling the rounds' sums into each cell's mean."""

from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.cell_sums import Sums
from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.protocols.wide import distances
from ldp_kmeans.protocols.wide.cells import LEAST_SQUARE, WIDTHS, WideCells

CLIPS = 0.7 * 2 ** (np.arange(14) / 4)  # in radii; below the first, all offsets are cut alike
MEDIAN_CLIP = 0.3  # nearly every offset becomes a unit vector, which makes it Weiszfeld's step
FORGETTING = 0.5  # reading number n counts as n to this power, since borders settle as cells age
JUMP_SIGMAS = 4  # a reading this far from the mean shows that the cell's users have changed


def clipping_radii(cells: WideCells, noise: float, median: bool) -> np.ndarray:
    """The radii of least expected error, given the squared length of the noise in a sum."""
    if median:
        return np.sqrt(cells.squares) * MEDIAN_CLIP
    _, kept, lost = distances.clipping(cells, np.tile(CLIPS, (len(cells), 1)))
    losses = (_lopsided(cells)[:, None] * lost) ** 2 + noise * (CLIPS / cells.shares[:, None]) ** 2
    return np.sqrt(cells.squares) * CLIPS[(losses / kept**2).argmin(axis=1)]


def pooled(cells: WideCells, clips: np.ndarray, answer: Sums) -> WideCells:
    """The cells with one more reading in their means."""
    relative = (clips / np.sqrt(cells.squares))[:, None]
    clipped, kept, _ = (one[:, 0] for one in distances.clipping(cells, relative))
    # A clipped user shows a move across its offset, but not one along it.
    kept *= 1 - clipped / max(cells.dimension, 2)
    shares = np.maximum(cells.shares, np.sqrt(cells.share_variances))
    scales = clips / (kept * shares)
    offsets = answer.sums * scales[:, None]
    noises = answer.variance * cells.dimension * scales**2
    signals = np.clip(squared_lengths(offsets) - noises, 0, cells.squares)
    noises += signals * (cells.share_variances / shares**2 + clipped * cells.doubts**2)
    noises = np.maximum(noises, LEAST_SQUARE)

    gaps = cells.centers + offsets - cells.means
    usual = (noises + cells.noises) * (1 + JUMP_SIGMAS * np.sqrt(2 / cells.dimension))
    jumps = np.where(
        squared_lengths(gaps) > usual, squared_lengths(gaps) - noises - cells.noises, 0
    )
    weights = cells.weights * (cells.readings / (cells.readings + 1)) ** FORGETTING
    weights /= 1 + weights * jumps
    trust = 1 / (1 + weights * noises)
    return replace(
        cells,
        means=cells.means + trust[:, None] * gaps,
        noises=(1 - trust) ** 2 * (cells.noises + jumps) + trust**2 * noises,
        weights=weights + 1 / noises,
        readings=cells.readings + 1,
    )


def _lopsided(cells: WideCells) -> np.ndarray:
    """The part of the cut-off lengths that fails to cancel: most of a tail, none of a shell."""
    return cells.widths @ WIDTHS
