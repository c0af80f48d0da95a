"""Looking for tight clusters by counting: users say on which side of some random planes they are.

A tight cluster has all its users in one box, and a count is about d times cheaper than a sum. So
one round gives each such cluster a cell. Overlapping clusters fill all boxes evenly.
"""

import math

import numpy as np

from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.mechanisms.rotation import random_rotation
from ldp_kmeans.protocols.adaptive.queries import LEAST_RADIUS, Census
from ldp_kmeans.protocols.wide.cells import WideCells

SPARE_PLANES = 4  # beyond 2 log2(k), so that two clusters share a box in one run of 32
PLANES = (8, 18)
HEAVY_SIGMAS = 5  # no box of 2^18 is expected this far out by chance
TELLING_SHARE = 0.3  # of the users must be in heavy boxes for those to replace the cells
SPARE_BOXES = 1.25  # times k, since a plane may halve a cluster
SPILL = 0.5  # a box with less than this part of a neighbour's users holds its fringe
RADIUS_DOUBT = 0.3


def query(cells: WideCells, k: int, rng: np.random.Generator) -> Census:
    planes = np.clip(math.ceil(2 * math.log2(k)) + SPARE_PLANES, *PLANES)
    axes = random_rotation(cells.dimension, min(planes, cells.dimension), rng)
    nobody = np.array([LEAST_RADIUS])  # is this near to the one centre, so all name their box
    return Census(cells.middle[None], nobody, nobody, cells.middle, axes, np.zeros(1))


def read(cells: WideCells, asked: Census, answer: Shares, k: int) -> WideCells:
    """A cell for each heavy box, or if those hold few users, the cells as they were."""
    counted, first = answer.shares, asked.bins - (1 << len(asked.axes))
    # One user's own count adds to the noise, which matters where empty boxes are nearly silent.
    least = HEAVY_SIGMAS * (answer.noise + 1 / answer.reports)
    heavy = first + np.flatnonzero(counted[first:] > least)
    shares: dict[int, float] = {}
    for box in (heavy[np.argsort(-counted[heavy], kind="stable")] - first).tolist():
        neighbours = (box ^ 1 << plane for plane in range(len(asked.axes)))
        share = counted[first + box]
        home = next((one for one in neighbours if SPILL * shares.get(one, 0) > share), box)
        if home in shares or len(shares) < SPARE_BOXES * k:
            shares[home] = shares.get(home, 0) + share
    found = np.array(list(shares.values()))
    if len(found) < 2 or found.sum() < TELLING_SHARE * cells.shares.sum():
        return cells

    boxes = np.array(list(shares))
    sides = 2.0 * (boxes[:, None] >> np.arange(len(asked.axes))[::-1] & 1) - 1
    reach = 2 / math.pi * cells.total / cells.dimension  # squared, of a half of a normal law
    centers = asked.origin + math.sqrt(reach) * sides @ asked.axes
    squares = np.full(len(boxes), cells.total - len(asked.axes) * reach)
    rest = max(cells.shares.sum() - found.sum(), 0)
    return WideCells.placed(
        centers,
        shares=found * (1 + rest / found.sum()),
        share_variances=answer.variance + 2 * found / answer.reports + (rest / len(found)) ** 2,
        squares=squares,
        doubts=RADIUS_DOUBT,
    )
