"""Putting a public sample's centres to the users: each names the nearest, public or not.

A centre of another topic is nearest to next to nobody, so it is dropped before it can do harm.
Users whom no public centre suits stay with the cells that were there, which go on to split.
"""

from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.queries import Rings
from ldp_kmeans.protocols.adaptive.totals import Usable
from ldp_kmeans.protocols.wide import shares
from ldp_kmeans.protocols.wide.cells import WideCells

LEAST_TURNOUT = 0.15  # of the users must prefer the public centres, or all are dropped
LEAST_VOTES = 0.2  # of an even share, for each
SHARE_DOUBT = 0.7  # relative: how far users' shares are from the sample's, given their total


def query(cells: WideCells, offered: WideCells) -> Rings:
    centers = np.concatenate([cells.centers, offered.centers]).astype(np.float32)
    return Rings(centers, np.ones(len(centers)), np.array([2.0]))  # all are in the first ring


def read(cells: WideCells, offered: WideCells, answer: Shares, usable: Usable) -> WideCells:
    """The cells, and those of the offered ones that have users."""
    seen = answer.shares[::2]
    noises = answer.variances()[::2] + np.maximum(seen, 1 / answer.reports) / answer.reports
    counted = replace(cells + offered, shares=np.maximum(seen, 1e-9), share_variances=noises)
    turnout = shares.balanced(counted, usable).shares[len(cells) :].sum()
    turnout = min(turnout, usable.part - seen[: len(cells)].sum())
    if turnout < LEAST_TURNOUT:
        return cells
    left = max(usable.part - turnout, 1e-3)
    expected = np.concatenate([left * cells.parts, turnout * offered.parts])
    both = replace(counted, shares=expected, share_variances=(SHARE_DOUBT * expected) ** 2)
    both = shares.with_reading(both, seen, noises)
    return both[both.shares > LEAST_VOTES / len(both)]
