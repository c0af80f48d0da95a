"""Cells that come from no report: one for everyone, earlier centres, and a public sample's."""

import numpy as np

from ldp_kmeans.protocols.adaptive import priors as adaptive_priors
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.protocols.wide.cells import WideCells

FIRST_SQUARE = 0.6  # bounds are loose as a rule, but unit vectors reach theirs
BLIND_DOUBT = 0.7  # of the log of a radius that nobody has measured
PUBLIC_DOUBT = 0.15  # and of one that a public sample gives


def everyone(dimension: int) -> WideCells:
    return WideCells.placed(
        np.zeros((1, dimension)),
        shares=1,
        share_variances=1,
        squares=FIRST_SQUARE,
        doubts=BLIND_DOUBT,
    )


def earlier(settings: Settings) -> WideCells:
    """The centres to start from, each of which must earn its support again."""
    assert settings.start is not None
    cells = adaptive_priors.from_start(settings.start, settings.domain)
    return WideCells.placed(
        cells.centers,
        shares=cells.shares,
        share_variances=cells.shares**2,
        squares=cells.squares,
        doubts=cells.doubts,
    )


def offered(public: Clusters) -> WideCells:
    """A public sample's clusters as cells."""
    return WideCells.placed(
        public.centers,
        shares=public.shares,
        share_variances=public.shares**2,
        squares=public.radii**2,
        doubts=PUBLIC_DOUBT,
    )
