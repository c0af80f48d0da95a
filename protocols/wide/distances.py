"""Reading a histogram of distances: each cell's radius, its share, and its strays."""

from dataclasses import replace
from functools import cache

import numpy as np

from ldp_kmeans.mechanisms.histogram import Histogram, Shares
from ldp_kmeans.protocols.adaptive.queries import Rings
from ldp_kmeans.protocols.adaptive.totals import Usable
from ldp_kmeans.protocols.wide.cells import LEAST_SQUARE, WIDTHS, WideCells
from ldp_kmeans.protocols.wide.chances import log_total, normal_below, softmax
from ldp_kmeans.protocols.wide.shares import with_reading

# In expected radii. They are fine near 1, where a round cloud in many dimensions has everyone.
EDGES = 2.0 ** np.array([-4, -3, -2, -1.4, -0.9, -0.5, -0.22, 0, 0.22, 0.5, 0.9, 1.4, 2])
SURPRISE = 0.02  # the chance that a cell's radius, or its width, is nothing like the one expected
STRAY_MEMORY = 0.8  # of the earlier readings' weight, as borders move
COMPLETE = 0.98  # of the users have a point, or the others need allowing for
_FINEST = 0.025
_LOG_RADII = np.concatenate(
    [np.arange(-3.4, -0.7, 0.1), np.arange(-0.7, 0.7, _FINEST), np.arange(0.7, 2.2, 0.1)]
)


def query(cells: WideCells) -> Rings:
    return Rings(cells.centers.astype(np.float32), np.sqrt(cells.squares), EDGES)


def oracle(rings: Rings, epsilon: float, usable: Usable) -> Histogram:
    """Users with no point would lift every bin of a direct histogram, and look like strays."""
    return (Histogram.best if usable.part > COMPLETE else Histogram.hashed)(epsilon, rings.bins)


def read(cells: WideCells, answer: Shares) -> WideCells:
    """The cells after the answer to `query(cells)`."""
    seen = answer.shares.reshape(len(cells), -1)
    # Counts are skewed like Poisson's when few users answer. This is the weight of one count.
    unit = max(answer.own_variance + 1 / answer.reports, 0.1 / answer.reports)
    chances = _posterior(cells, _fits(cells, seen, answer.variance / unit) / unit)

    of_radius = chances.sum(axis=1)
    change = of_radius @ _LOG_RADII
    doubts = np.sqrt(np.maximum(of_radius @ _LOG_RADII**2 - change**2, 0))
    profiles = np.einsum("cws,wsr->cr", chances, _laws())
    noises = answer.variance + unit * cells.shares[:, None] * profiles
    precisions = (profiles**2 / noises).sum(axis=1)
    cells = with_reading(cells, (profiles * seen / noises).sum(axis=1) / precisions, 1 / precisions)

    excess = seen[:, -1] - cells.shares * profiles[:, -1]
    stray_noise = noises[:, -1] + unit * (
        np.maximum(cells.strays, 0) + unit
    )  # one count is no sign
    trust = 1 / (1 + STRAY_MEMORY * stray_noise / cells.stray_variances)
    squares = np.clip(cells.squares * np.exp(2 * change), LEAST_SQUARE, 4)
    return replace(
        cells,
        squares=squares,
        doubts=doubts,
        widths=chances.sum(axis=2),
        anchor_squares=np.where(cells.readings > 0, cells.anchor_squares, squares),
        strays=cells.strays + trust * (excess - cells.strays),
        stray_variances=trust * stray_noise,
    )


def clipping(cells: WideCells, clips: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For clipping radii of shape (cells, choices), in cells' radii: the part of the users who are
    clipped, the mean factor that offsets are scaled by, and the mean length cut off, in radii."""
    widths = np.hypot(WIDTHS, cells.doubts[:, None])[:, None, :]
    clips = clips[..., None]
    # The logs of distances have mean -width^2, which makes their mean square 1.
    level = np.log(clips) / widths + widths
    clipped = normal_below(-level)
    kept = normal_below(level) + clips * np.exp(1.5 * widths**2) * normal_below(-level - widths)
    lost = np.exp(-(widths**2) / 2) * normal_below(widths - level) - clips * clipped
    return tuple(np.einsum("cjw,cw->cj", one, cells.widths) for one in (clipped, kept, lost))


def _fits(cells: WideCells, seen: np.ndarray, background: float) -> np.ndarray:
    """Poisson's log likelihood by (cell, width, radius), over the randomizer's even background."""
    shares, laws = cells.shares[:, None, None], _laws()
    gains = np.log1p(shares[..., None] / background * laws)
    within = np.einsum("cwsr,cr->cws", gains[..., :-1], seen[:, :-1] + background)
    # More users beyond the last edge than a law expects are strays, and do not count against it.
    beyond = np.minimum(seen[:, -1, None, None], shares * laws[..., -1]) + background
    return within + beyond * gains[..., -1] - shares  # each law adds up to 1


def _posterior(cells: WideCells, fits: np.ndarray) -> np.ndarray:
    """The chances by (cell, width, radius): near the expected radius, unless that is ruled out.

    A blend of the two would let every faint reading shake the radius loose.
    """
    fits = fits + np.log((cells.widths + SURPRISE)[..., None] * np.gradient(_LOG_RADII))
    doubts = np.maximum(cells.doubts, _FINEST)[:, None, None]
    near = fits - (_LOG_RADII / doubts) ** 2 / 2 - np.log(doubts * np.sqrt(2 * np.pi))
    anywhere = fits + np.log(SURPRISE / np.ptp(_LOG_RADII))
    surprised = log_total(anywhere, axis=(1, 2)) > log_total(near, axis=(1, 2))
    return softmax(np.where(surprised, anywhere, near), axis=(1, 2))


@cache
def _laws() -> np.ndarray:
    """The part of a cell's users in each ring, for each width and each true radius."""
    widths = WIDTHS[:, None, None]
    within = normal_below((np.log(EDGES) - _LOG_RADII[:, None]) / widths + widths)
    return np.diff(within, prepend=0, append=1)
