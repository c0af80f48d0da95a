"""The cells that a run begins with: one for everyone, or centres found earlier."""

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.geometry import squared_distances
from ldp_kmeans.protocols.adaptive.cells import GUESS_DOUBT, MIN_RADIUS, SHARE_DOUBT, Cells
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.settings import Start

UNHEARD_CREDENCE = 0.55  # too low to be published, so every centre must earn support from reports
RADIUS_PER_GAP = 0.4  # of the distance to the next centre: between touching and far-apart clusters
LONE_RADIUS = 0.3  # with no next centre
BLIND_DOUBT = 0.8  # of the log of such a guess
STALE_VARIANCE = 0.1  # in squared radii: an earlier centre's own error and its drift since
FAINT_SHARE = 0.1  # of an even share; a centre that had no users may have some by now


def everyone(dimension: int) -> Cells:
    """Bounds are loose as a rule: users lie well inside the ball, and off its middle."""
    return Cells.guessed(
        np.zeros((1, dimension)),
        variances=0.2,
        credences=UNHEARD_CREDENCE,
        shares=1.0,
        share_variances=0.1,
        squares=0.5,
        doubts=0.5,
    )


def from_start(start: Start, domain: Domain) -> Cells:
    unknown = np.full(len(start.centers), np.nan)
    centers = domain.project(domain.to_unit(np.clip(start.centers, domain.low, domain.high)))
    shares = unknown if start.shares is None else start.shares
    radii = unknown if start.radii is None else start.radii / domain.distance_unit
    return from_clusters(Clusters(centers, shares, unknown, unknown, radii))


def from_clusters(clusters: Clusters) -> Cells:
    """Any figure but the centres may be NaN."""
    if not len(clusters.centers):
        return everyone(clusters.centers.shape[1])
    gaps = np.sqrt(squared_distances(clusters.centers, clusters.centers))
    gaps[gaps < MIN_RADIUS] = np.inf
    guesses = _known(RADIUS_PER_GAP * gaps.min(axis=1), LONE_RADIUS)
    measured = np.isfinite(clusters.radii) & (clusters.radii > 0)
    squares = np.where(measured, np.minimum(clusters.radii, 2), guesses) ** 2
    even = 1 / len(squares)
    shares = np.clip(_known(clusters.shares, even), FAINT_SHARE * even, 1)
    share_doubts = np.where(np.isfinite(clusters.shares), SHARE_DOUBT * shares, even)
    return Cells.guessed(
        clusters.centers.astype(float),
        variances=np.minimum(STALE_VARIANCE * squares + _known(clusters.errors, 0) ** 2, squares),
        credences=UNHEARD_CREDENCE,
        shares=shares,
        share_variances=share_doubts**2 + _known(clusters.share_errors, 0) ** 2,
        squares=squares,
        doubts=np.where(measured, GUESS_DOUBT / 2, BLIND_DOUBT),
    )


def _known(values: np.ndarray, otherwise: float) -> np.ndarray:
    return np.where(np.isfinite(values), values, otherwise)
