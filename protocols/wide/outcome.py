"""What is published of the last cells: those with support, their errors, and who is far off."""

from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import nearest
from ldp_kmeans.protocols.adaptive.totals import Usable
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.wide.cells import STRAY_SIGMAS, WideCells
from ldp_kmeans.protocols.wide.distances import EDGES
from ldp_kmeans.protocols.wide.subspace import Subspace

SUPPORT_SIGMAS = 1.5  # a cell is published if its share is this many standard deviations
# Allowances for what the filters do not see, set by the coverage in benchmarks/embeddings.py.
MISJUDGED = 1.25  # times the variance, since it rests on radii and shares that are estimates too
DRAWN_OUT = 0.4  # more where clusters overlap, as a centre draws users who lie its way
LAG = 0.06  # of the cost that centres save: the squared error from borders that are still moving


def clusters(cells: WideCells, subspace: Subspace | None, usable: Usable) -> Clusters:
    far_share, far_error = _far_users(subspace.found if subspace else cells)
    if subspace:
        cells = subspace.lifted(cells)
    nobody = usable.part < min(STRAY_SIGMAS * np.sqrt(usable.variance), 0.5)  # may have a point
    if nobody or not cells.standing_out(SUPPORT_SIGMAS).any():
        return Clusters.none(cells.dimension)
    cells = _supported(cells)
    overlap, stray_parts = cells.overlap, cells.sure_strays / cells.shares
    variances = cells.variances * (MISJUDGED + DRAWN_OUT * overlap)
    variances += LAG * overlap * np.minimum(cells.between, cells.squares)
    # Strays were clipped, so they pull the true centre unseen, from about across the data.
    stray_squares = stray_parts * np.maximum(cells.total, EDGES[-1] ** 2 * cells.squares)
    return Clusters(
        centers=cells.centers,
        shares=cells.shares,
        share_errors=np.sqrt(cells.share_variances + usable.variance * cells.parts**2),
        errors=np.sqrt(variances + stray_parts * stray_squares),
        radii=np.sqrt(cells.squares + stray_squares),
        far_share=far_share,
        far_share_error=far_error,
        missed=far_share > STRAY_SIGMAS * far_error,
    )


def _supported(cells: WideCells) -> WideCells:
    """The cells with support, largest first. The others' users fall to the nearest of them."""
    firm = cells.standing_out(SUPPORT_SIGMAS)
    kept, lost = cells[firm], cells[~firm]
    heirs = nearest(lost.centers, kept.centers)
    gained = np.bincount(heirs, lost.shares, len(kept))
    doubt = np.bincount(heirs, lost.share_variances + lost.shares**2, len(kept))
    kept = replace(kept, shares=kept.shares + gained, share_variances=kept.share_variances + doubt)
    return kept[np.argsort(-kept.shares, kind="stable")]


def _far_users(cells: WideCells) -> tuple[float, float]:
    """The share of users who are several typical radii from their centre, and its deviation."""
    order = np.argsort(cells.squares)
    typical = cells.squares[order[cells.parts[order].cumsum().searchsorted(0.5)]]
    wide = cells.squares > EDGES[-1] ** 2 * typical
    share = np.where(wide, cells.shares, cells.strays).sum()
    variance = np.where(
        wide, cells.share_variances, np.minimum(cells.stray_variances, cells.shares**2)
    ).sum()
    return float(np.clip(share, 0, 1)), float(np.sqrt(variance))
