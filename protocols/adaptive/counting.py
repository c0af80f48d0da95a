"""Reading each cell's share and radius from a noisy histogram of its users' distances.

Adding a cell's rings up would add up their noise. Instead every candidate law of distances, a
scale and a shape, is fitted to them, and the fits are averaged by their posterior chances.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.cells import (
    MIN_RADIUS,
    MIN_SHARE,
    REACH,
    SHAPES,
    SURPRISE,
    Cells,
)
from ldp_kmeans.protocols.adaptive.grid import Grid
from ldp_kmeans.protocols.adaptive.queries import Census, Rings

# Lengths are in units of the radius that the cell was expected to have.
EDGES = 2.0 ** np.array([-4, -2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 3.5, 5])
DISTANCES = 2.0 ** (np.arange(-56, 48) / 8 + 1 / 16)  # the points on which laws are tabulated
_LOG_SCALES = np.log(2) * np.array([-5, -4, -3, -2.5, *np.linspace(-2, 2, 21), 2.5, 3, 4, 5])
_LEAST_DOUBT = np.diff(_LOG_SCALES).min() / 2  # so that the next scale stays possible

MISFIT = 0.2  # real clusters depart from the best law by about this part of each ring
STRAY_MISFIT = 0.01  # and may have this part of their users in any ring at all
WIDE_POWER = 12  # how fast a radius grows unlikely past the domain's own
OUTLIER_SIGMAS = 4.0  # a run reads a thousand outer rings, and one false outlier can spoil it
OUTLIER_SQUARE = 3.0  # nearer rings, in mean squares, belong to the cluster itself


class Distances(NamedTuple):
    """How far each cell's users were from its centre when they were asked."""

    radii: np.ndarray  # (cells,): the unit of `DISTANCES`
    chances: np.ndarray  # (cells, distances)


class _Fits(NamedTuple):
    """Each of shape (cells, laws)."""

    log_likelihoods: np.ndarray
    shares: np.ndarray
    variances: np.ndarray


def laws(log_scales: np.ndarray) -> np.ndarray:
    """The chance of each of `DISTANCES`, of shape (scales, shapes, distances)."""
    squares = (DISTANCES / np.exp(log_scales)[:, None, None]) ** 2
    core, tail = SHAPES.T[..., None]
    ratios = core * squares / (tail - 2)  # which makes the mean square that of the scale
    return normalized((core * np.log(ratios) - (core + tail) * np.log1p(ratios)) / 2)[0]


def normalized(log_odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Chances that add up to 1 along the last axis, and the log of the odds' sum."""
    top = log_odds.max(axis=-1, keepdims=True)
    odds = np.exp(np.maximum(log_odds - top, -200))
    total = odds.sum(axis=-1, keepdims=True)
    return odds / total, (top + np.log(total))[..., 0]


def query(cells: Cells, grid: Grid | None) -> Rings:
    """Which ring a user is in. With a `grid`, those out of reach name a box instead."""
    if grid is None:
        return Rings(cells.centers, cells.radii, EDGES)
    edges = EDGES[EDGES <= REACH]
    return Census(cells.centers, cells.radii, edges, grid.origin, grid.axes, grid.cuts)


def read_rings(cells: Cells, asked: Rings, answer: Shares) -> tuple[Cells, Distances]:
    """The cells after the answer to `query`."""
    bins = len(asked.edges) + 1
    counted = bins - isinstance(asked, Census)  # whose last ring is empty
    seen = answer.shares[: len(cells) * bins].reshape(len(cells), bins)[:, :counted]
    profiles, rings = _templates()
    rings = rings[:, :counted]
    sizes = np.maximum(cells.shares, seen.max(axis=1))[:, None]
    fits = _fit(seen, rings, sizes, answer)

    # Each law's posterior chance, and the evidence of all of them against an empty cell.
    gaps, priors = fits.shares - cells.shares[:, None], cells.share_variances[:, None]
    totals = priors + fits.variances
    log_odds = fits.log_likelihoods + _log_priors(cells) - (gaps**2 / totals + np.log(totals)) / 2
    chances, evidence = normalized(log_odds)
    if_empty = answer.variance + (STRAY_MISFIT * sizes) ** 2
    evidence += (seen**2 / if_empty + np.log(if_empty)).sum(axis=1) / 2

    changes = gaps * priors / totals
    change = (chances * changes).sum(axis=1)
    variances = priors * fits.variances / totals + (changes - change[:, None]) ** 2
    by_shape = chances.reshape(len(cells), len(_LOG_SCALES), len(SHAPES))
    by_scale = by_shape.sum(axis=2)
    log_scales = by_scale @ _LOG_SCALES
    read = replace(
        cells.given(evidence),
        shares=np.clip(cells.shares + change, MIN_SHARE, 1),
        share_variances=(chances * variances).sum(axis=1),
        squares=np.clip(cells.squares * np.exp(2 * log_scales), MIN_RADIUS**2, 4),
        doubts=np.sqrt((by_scale * (_LOG_SCALES - log_scales[:, None]) ** 2).sum(axis=1)),
        shapes=by_shape.sum(axis=1),
    )
    unexplained = seen - read.shares[:, None] * (chances @ rings)
    read = _with_outliers(read, asked.radii, unexplained, answer.noise)
    return read, Distances(asked.radii, chances @ profiles)


def _with_outliers(cells: Cells, units: np.ndarray, unexplained: np.ndarray, noise: float) -> Cells:
    """Notes the users in outer rings whom no law explains."""
    inner = (units[:, None] * np.append(0, EDGES)[: unexplained.shape[1]]) ** 2
    middle = np.minimum(2 * inner, 4)
    outer = (middle > OUTLIER_SQUARE * cells.squares[:, None]) & (inner < 4)
    outliers = unexplained * (outer & (unexplained > OUTLIER_SIGMAS * noise))
    outliers /= np.maximum(cells.shares, outliers.sum(axis=1))[:, None]
    return replace(
        cells, outliers=outliers.sum(axis=1), outlier_squares=(outliers * middle).sum(axis=1)
    )


@cache
def _templates() -> tuple[np.ndarray, np.ndarray]:
    """For every law, the chance of each distance and of each ring."""
    profiles = laws(_LOG_SCALES).reshape(-1, len(DISTANCES))
    return profiles, profiles @ np.eye(len(EDGES) + 1)[np.searchsorted(EDGES, DISTANCES)]


def _log_priors(cells: Cells) -> np.ndarray:
    doubts = np.maximum(cells.doubts, _LEAST_DOUBT)[:, None]
    scales = np.exp(-((_LOG_SCALES / doubts) ** 2) / 2) / doubts + SURPRISE / (1 + _LOG_SCALES**2)
    # A census cannot refute a law that is all beyond its reach, so wide ones must be unlikely.
    widths = cells.radii[:, None] * np.exp(_LOG_SCALES)
    scales *= np.gradient(_LOG_SCALES) / (1 + widths**WIDE_POWER)
    scales /= scales.sum(axis=1, keepdims=True)
    shapes = (1 - SURPRISE) * cells.shapes + SURPRISE / len(SHAPES)
    return np.log(scales[:, :, None] * shapes[:, None, :]).reshape(len(cells), -1)


def _fit(seen: np.ndarray, rings: np.ndarray, sizes: np.ndarray, answer: Shares) -> _Fits:
    """Weighted least squares. Where noise is below misfit, it becomes the plain sum of rings."""
    # Rings come first: NumPy is slow along a short last axis.
    seen, rings = seen.T[:, :, None], rings.T[:, None, :]
    noise = answer.variance + (max(answer.own_variance, 0) + 1 / answer.reports) * sizes * rings
    misfit = sizes**2 * ((MISFIT * rings) ** 2 + STRAY_MISFIT**2)
    precision = 1 / (noise + misfit)
    information = (rings**2 * precision).sum(axis=0) + 1e-3  # a law may miss every counted ring
    fitted = (rings * precision * seen).sum(axis=0) / information
    residuals = seen - fitted * rings
    deviance = (residuals**2 * precision - np.log(precision)).sum(axis=0) + np.log(information)
    real = misfit * precision  # the part of a residual that is users and not noise
    return _Fits(
        -deviance / 2,
        fitted + (real * residuals).sum(axis=0),
        (noise * real).sum(axis=0) + (1 - (real * rings).sum(axis=0)) ** 2 / information,
    )
