"""What to expect of the adaptive protocol under a cap on its rounds, from public numbers alone."""

import math

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.protocols.adaptive.schedule import Schedule
from ldp_kmeans.protocols.brief.protocol import within_rounds
from ldp_kmeans.protocols.one_round.grids import FIRST_CELLS, grids_suit
from ldp_kmeans.protocols.planner import DEFAULT_CLUSTER_RADIUS, Plan, RoundSize, plan
from ldp_kmeans.protocols.settings import Settings

# These are set from real runs on mixtures of 2 to 32 columns, with 1, 2 and 4 rounds.
SKETCH_SIGMAS = 6.0  # a cluster is cut among cones or cells, and its pieces must still stand out
SUMMING_PART = 0.55  # of a round's users, as far as their offsets reach the centre of a cluster
GRID_BLUR = 0.7  # of the finest cell's squared width
CONE_VARIANCE = 0.25  # of a cluster's place, when only its cone is known
CONE_BLUR = 0.05  # the part of that which no number of users removes, as clusters share cones


def plan_within(
    users: int,
    dimension: int,
    k: int,
    epsilon: float,
    cluster_radius: float = DEFAULT_CLUSTER_RADIUS,
    rounds: int | None = None,
) -> Plan:
    """As `plan`, for at most `rounds` rounds. A cap never improves a forecast."""
    full = plan(users, dimension, k, epsilon, cluster_radius)
    if rounds is None:
        return full
    domain = Domain.ball([str(axis) for axis in range(dimension)], 1.0)
    settings = Settings(domain=domain, k=k, epsilon=epsilon, users=max(users, k), rounds=rounds)
    if rounds >= len(full.rounds):
        return full
    planned = within_rounds(settings).schedule()
    sketch, *later = (stop - start for _, (start, stop) in planned)
    noise = Schedule(users, dimension, k, epsilon)

    if grids_suit(domain.half_widths):  # the less noise, the finer the last grid is than the first
        first_cell = (FIRST_CELLS * k) ** (-2 / dimension)
        variance = GRID_BLUR * first_cell * k * noise.share_noise(sketch)
    else:
        heard = k**2 * noise.sum_noise(SUMMING_PART * sketch) / SUMMING_PART
        variance = 1 / (1 / CONE_VARIANCE + 1 / heard) + CONE_BLUR * cluster_radius**2
    for part in later:
        heard = k**2 * noise.sum_noise(SUMMING_PART * part) * (variance + cluster_radius**2)
        variance = 1 / (1 / variance + 1 / heard)

    smallest = math.ceil(users * SKETCH_SIGMAS * noise.share_noise(sketch))
    smallest = max(smallest, full.smallest_cluster)
    sizes = (RoundSize(name, round(users * b) - round(users * a)) for name, (a, b) in planned)
    error = max(min(math.sqrt(variance), 1), full.center_error)
    return Plan(tuple(sizes), smallest, error, hopeless=smallest > users / k)
