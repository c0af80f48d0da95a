"""The sizes of a run, from its public settings. They stand in for the paper's asymptotic ones."""

import math
from typing import NamedTuple

from ldp_kmeans.mechanisms.histogram import MAX_BINS, count_variance
from ldp_kmeans.protocols.paper.accounting import COHORT_SIZES, INTERVALS, step_epsilon
from ldp_kmeans.protocols.settings import Settings

# Level j has the radius 2^-j. Level 0 is left out, as the centres of level 1 reach far enough.
LAST_LEVEL = 8  # finer than this, an axis has more intervals than a tally should hold
FEWEST_RADII = 2  # step 2 of WeightedCenters needs a smaller radius to prefer
ENOUGH_RADII = 3  # span clusters whose widths differ by a factor of four
USUAL_RADII = 4  # the number at which the noise is judged
SIGNAL_PER_RADIUS = 3.0  # each radius thins out the others' users; one more pays at this factor
REPETITIONS = 2  # one hash function often cuts a cluster, and more than two thin out the users
MAX_AXES = 128  # each is a question of its own in every execution
MAX_LISTED = 1024  # every hash value
LISTED_PER_CLUSTER = 8  # fewer radii are better than lists shorter than this
MAX_GAUSSIAN_VALUES = 1 << 12  # in one report, which has a vector for every listed value
ROUND_VALUES = 6 << 20  # published in one round, or tallied in one
_VECTORS_PER_AXIS = 7  # a question on an axis publishes it, with a hash function and its list


class Design(NamedTuple):
    radii: tuple[float, ...]  # rising
    repetitions: int  # the paper's M; a power of two, so that its parts are whole slots
    axes: int  # of the rotated basis, on which boxes are bounded
    listed: int  # the most hash values that one execution follows up


def design_for(settings: Settings) -> Design:
    """The paper halves the radius log n times. This goes on only while the noise allows."""
    signal, dimension = _signal(settings), settings.dimension
    affordable = max(FEWEST_RADII + math.floor(math.log(signal, SIGNAL_PER_RADIUS)), FEWEST_RADII)
    # In few dimensions many clusters cannot all be wide, so the widest radii would be wasted.
    visible = settings.k * min(signal / SIGNAL_PER_RADIUS, 1)
    first = min(max(math.floor(math.log2(visible) / dimension), 1), LAST_LEVEL - FEWEST_RADII)
    last = min(max(affordable, first + min(affordable, ENOUGH_RADII) - 1), LAST_LEVEL)

    wanted = min(LISTED_PER_CLUSTER * settings.k, MAX_LISTED)
    while last - first >= FEWEST_RADII and _sized(first, last, dimension).listed < wanted:
        last -= 1
    design = _sized(first, last, dimension)
    if settings.accounting == "composed":
        return design._replace(listed=min(design.listed, MAX_GAUSSIAN_VALUES // settings.dimension))
    return design


def _signal(settings: Settings) -> float:
    """How far one of k equal clusters stands out on an axis, which is the hardest step."""
    users = settings.users / (REPETITIONS * min(settings.dimension, MAX_AXES))
    epsilon = settings.epsilon
    if settings.accounting == "composed":
        epsilon = step_epsilon(epsilon, USUAL_RADII)
    else:
        users *= COHORT_SIZES[INTERVALS] / USUAL_RADII
    # At a large epsilon the limit is how few of the cluster's users are asked.
    variance = count_variance(epsilon, MAX_BINS) + 1 / settings.k
    return math.sqrt(users / variance) / settings.k


def _sized(first: int, last: int, dimension: int) -> Design:
    """The largest design for these levels whose rounds fit in `ROUND_VALUES`."""
    radii = tuple(0.5**level for level in range(last, first - 1, -1))
    each = ROUND_VALUES // (len(radii) * REPETITIONS)
    axes = min(dimension, MAX_AXES, each // (_VECTORS_PER_AXIS * dimension))
    intervals = int(4 / radii[0])  # at most; see `Boxing.intervals`
    listed = min(MAX_LISTED, each // (2 * dimension), each // (axes * intervals))
    return Design(radii, REPETITIONS, axes, listed)
