"""Moving each centre toward its users: a Kalman filter over the rounds' clipped offsets."""

from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.cell_sums import Sums
from ldp_kmeans.mechanisms.geometry import into_ball, nearest, squared_distances, squared_lengths
from ldp_kmeans.protocols.adaptive.cells import MIN_RADIUS, MIN_SHARE, SHAPES, SURPRISE, Cells
from ldp_kmeans.protocols.adaptive.counting import DISTANCES, Distances, laws, normalized

# Clipping radii, in a cell's radii. Below the first, all offsets are cut and noise falls no more.
CLIPS = 0.5 * 2 ** (np.arange(28) / 4)
MEDIAN_CLIP = 0.3  # nearly every offset becomes a unit vector, which makes it Weiszfeld's step
# The part of the clipped-off lengths that fails to cancel, for each shape of cluster: nearly all
# of a long thin tail, little of a round cloud's.
LOPSIDED = np.minimum(0.8 / np.sqrt(SHAPES[:, 0]), 0.8)
UNSEEN = 0.6  # scales the pull of uncounted tails; fitted by `benchmarks.ablation fit`

MODEL_DOUBT = 0.05  # relative error of a step, and of a radius, that no number of users removes
ZOOM_DOUBT = 0.2  # a radius predicted after a long step is a small difference of large numbers
QUIET_EVIDENCE = -1.0  # a centre that is in place has a sum of zero, so silence proves little

BORDERS = 2  # a cell's centre feels about this many neighbours in full
DRIFT = 0.2  # variance that a true centre gains for each squared unit that its borders move
MEDIAN_VARIANCE = 0.02  # in squared radii: how far a skewed cluster's median is from its mean


def clipping_radii(cells: Cells, noise: float, median: bool) -> np.ndarray:
    """The radii of least expected error, given the squared length of the noise in a sum."""
    if median:
        return cells.radii * MEDIAN_CLIP
    profiles = laws(np.zeros(1))[0]
    gains = cells.shapes @ profiles @ np.minimum(1, CLIPS / DISTANCES[:, None])
    biases = (cells.shapes * LOPSIDED) @ profiles @ np.maximum(DISTANCES[:, None] - CLIPS, 0)
    biases += _outlier_pull(cells, np.outer(CLIPS, cells.radii)).T / cells.radii[:, None]
    losses = (biases**2 + noise * (CLIPS / cells.shares[:, None]) ** 2) / gains**2
    return cells.radii * CLIPS[losses.argmin(axis=1)]


def moved(
    cells: Cells, distances: Distances, clips: np.ndarray, answer: Sums, median: bool
) -> Cells:
    """The cells after a sum of offsets that were clipped at `clips`."""
    dimension = cells.centers.shape[1]
    gains, biases, clipped = _clipping_effects(cells, distances, clips, median)

    # A cell weighs no less than its sum, once three standard deviations of noise are taken off.
    loudest_noise = answer.variance * (dimension + 3 * np.sqrt(2 * dimension) + 3)
    heard = np.sqrt(np.clip(squared_lengths(answer.sums) - loudest_noise, 0, 1))
    shares = np.maximum(cells.shares, heard)
    scales = clips / (gains * np.maximum(shares, np.sqrt(cells.share_variances)))
    offsets = answer.sums * scales[:, None]
    noise = (answer.variance * dimension * scales**2)[:, None]
    lengths = squared_lengths(offsets)[:, None]

    furthest = cells.squares + cells.outlier_squares
    # Two priors compete: the centre is about as far off as was thought, or anywhere in its cell.
    priors = np.column_stack([np.minimum(cells.variances, furthest), furthest])
    bias_change = (cells.biases - biases)[:, None]
    totals = priors + noise + bias_change**2
    surprise = np.log(totals / noise) + lengths / totals
    chances, evidence = normalized(np.log([1 - SURPRISE, SURPRISE]) - dimension / 2 * surprise)
    evidence += dimension / 2 * (lengths / noise)[:, 0]
    trusts = np.clip((priors + cells.biases[:, None] * bias_change) / totals, 0, 1)
    trust = (chances * trusts).sum(axis=1)
    outcomes = (1 - trusts) ** 2 * priors + trusts**2 * noise
    outcomes += (trusts - trust[:, None]) ** 2 * lengths

    reach = np.sqrt(furthest)[:, None]
    steps = into_ball(offsets * trust[:, None] / reach) * reach
    travelled = squared_lengths(steps)
    step_doubt = np.minimum(cells.share_variances / shares**2, 1) + cells.doubts**2 * clipped
    variances = (chances * outcomes).sum(axis=1) + travelled * (step_doubt + MODEL_DOUBT**2)
    variances = np.clip(variances, (MIN_RADIUS / 10) ** 2, furthest)
    squares = np.maximum(cells.squares - travelled, np.maximum(variances, MIN_RADIUS**2))
    zoom = np.log(np.maximum(distances.radii**2, cells.squares) / squares).clip(0)
    return replace(
        cells.given(np.maximum(evidence, QUIET_EVIDENCE)),
        centers=cells.centers + steps,
        variances=variances,
        biases=(1 - trust) * cells.biases + trust * biases,
        shares=shares,
        squares=squares,
        doubts=np.sqrt(cells.doubts**2 + (ZOOM_DOUBT * zoom) ** 2 + MODEL_DOUBT**2),
    )


def drifted(cells: Cells, travelled: np.ndarray) -> Cells:
    """Moving a centre moves its borders, and so the true centres and shares on both sides.

    `travelled` is each centre's squared step. Clusters with room between them feel none of it.
    """
    moves = np.minimum(travelled + travelled[:, None], cells.squares[:, None]) / 2
    shifts = (_contacts(cells) * moves).sum(axis=1)
    share_shifts = cells.shares**2 * shifts / cells.squares
    return replace(
        cells,
        variances=cells.variances + DRIFT * shifts,
        share_variances=cells.share_variances + DRIFT * share_shifts,
    )


def regrouped(cells: Cells, before: Cells) -> Cells:
    """Merging moves borders too: a centre has travelled from each of those that it replaces."""
    homes = nearest(before.centers, cells.centers)
    moves = before.weights * squared_lengths(before.centers - cells.centers[homes])
    weights = np.bincount(homes, before.weights, len(cells))
    return drifted(cells, np.bincount(homes, moves, len(cells)) / np.maximum(weights, MIN_SHARE))


def toward_medians(cells: Cells) -> Cells:
    """Cells whose centres were means, and are now to estimate medians."""
    return replace(cells, variances=cells.variances + MEDIAN_VARIANCE * cells.squares)


def errors(cells: Cells) -> np.ndarray:
    """The root of each centre's expected squared distance from its true centre."""
    # A tail too thin to count still pulls a centre, the more so the noisier the count.
    faint = np.minimum(1 / cells.sigmas, 1)
    unseen = (UNSEEN * cells.shapes @ LOPSIDED) ** 2 * cells.broad_squares * faint
    # The filter's variance is itself only as sure as the radius that it assumed.
    return np.sqrt(cells.variances * (1 + cells.doubts) + cells.biases**2 + unseen)


def _contacts(cells: Cells) -> np.ndarray:
    """How much each cell touches each other one; a row adds up to at most 1."""
    borders = squared_distances(cells.centers, cells.centers) / 4
    np.fill_diagonal(borders, np.inf)
    contacts = cells.confidences * np.exp(-np.minimum(borders / cells.spreads[:, None], 200))
    contacts /= np.maximum(contacts.sum(axis=1, keepdims=True), BORDERS)
    return contacts


def _clipping_effects(
    cells: Cells, distances: Distances, clips: np.ndarray, median: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How much of a centre's error the mean offset shows, its bias, and the part clipped."""
    lengths, profiles = distances.radii[:, None] * DISTANCES, distances.chances
    kept = np.minimum(1, clips[:, None] / lengths)
    centred = cells.spreads / cells.squares
    # A clipped user shows a move across its offset, but not one along it. In one dimension that
    # would be no move at all, and the step would be unbounded.
    blind = (kept < 1) * centred[:, None] / max(cells.centers.shape[1], 1.5)
    gains = (profiles * kept * (1 - blind)).sum(axis=1)
    beyond = lengths - clips[:, None]
    biases = (profiles * np.maximum(-beyond if median else beyond, 0)).sum(axis=1)
    biases *= cells.shapes @ LOPSIDED
    if not median:
        biases = biases * np.sqrt(centred) + _outlier_pull(cells, clips)
    return gains, biases, (profiles * (kept < 1)).sum(axis=1)


def _outlier_pull(cells: Cells, clips: np.ndarray) -> np.ndarray:
    """The shift of the mean that clipping hides, if a cell's outliers all lie one way."""
    return np.maximum(np.sqrt(cells.outliers * cells.outlier_squares) - cells.outliers * clips, 0)
