"""What to expect of the default protocol, in whichever form the settings give it."""

from dataclasses import replace

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.protocols.brief.forecast import plan_within
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.planner import Plan, RoundSize
from ldp_kmeans.protocols.settings import Settings


def outlook(
    users: int, dimension: int, k: int, epsilon: float, cluster_radius: float, rounds: int | None
) -> Plan:
    """The forecast, with the rounds that a run would really ask."""
    domain = Domain.ball([str(axis) for axis in range(dimension)], 1)
    settings = Settings(domain=domain, k=k, epsilon=epsilon, users=users, rounds=rounds)
    sizes = tuple(
        RoundSize(name, round(users * stop) - round(users * start))
        for name, (start, stop) in protocol_for(settings).schedule()
    )
    return replace(plan_within(users, dimension, k, epsilon, cluster_radius, rounds), rounds=sizes)


def is_hopeless(settings: Settings) -> bool:
    """Whether noise will hide most clusters. A public sample may show where they are."""
    sizes = (settings.users, settings.dimension, settings.k, settings.epsilon)
    return settings.public is None and plan_within(*sizes, rounds=settings.rounds).hopeless
