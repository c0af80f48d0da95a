"""Settling within the few directions that the centres span.

Where clusters overlap, a centre is far shorter than a user's offset from it, and nearly all of a
report is spent on directions that do not matter. Within the span of the centres, offsets are short
and have few coordinates, so a round there is tens of times less noisy. A few such rounds measure
how much of each direction is real, and place all k centres, however few cells found the span.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import nearest, squared_lengths
from ldp_kmeans.protocols.wide.cells import WideCells

RADIUS_DOUBT = 0.4
SHARE_DOUBT = 0.2
UNSPANNED = (
    1.0  # the squared error outside the span, for each squared unit that a centre moves in it
)


@dataclass(frozen=True, eq=False)
class Subspace:
    axes: np.ndarray  # (axes, dimension), orthonormal
    found: WideCells  # in all dimensions, as they were when they gave the span

    @classmethod
    def spanned_by(cls, cells: WideCells) -> "Subspace":
        axes = np.linalg.svd(cells.centers - cells.middle, full_matrices=False)[2][: len(cells) - 1]
        return cls(axes, cells)

    def within(self) -> WideCells:
        """The cells that gave the span, in its coordinates."""
        found = self.found
        spread = found.spreads * len(self.axes) / found.dimension
        return WideCells.placed(
            found.centers @ self.axes.T,
            shares=found.shares,
            share_variances=found.share_variances + (SHARE_DOUBT * found.shares) ** 2,
            squares=spread + found.between / 2,
            doubts=RADIUS_DOUBT,
        )

    def lifted(self, cells: WideCells) -> WideCells:
        """Cells of the span in all dimensions, where each is like the nearest that was found."""
        middle = self.found.middle
        centers = middle + (cells.centers - middle @ self.axes.T) @ self.axes
        kin = self.found[nearest(centers, self.found.centers)]
        left = max(self.found.total - cells.between, self.found.total / 4)
        return replace(
            kin,
            centers=centers,
            variances=kin.variances
            + cells.variances
            + UNSPANNED * squared_lengths(centers - kin.centers),
            shares=cells.shares,
            share_variances=cells.share_variances,
            squares=kin.squares * left / (cells.parts @ kin.squares),
        )
