"""What a result promises, and against whom."""

from dataclasses import dataclass

from ldp_kmeans.mechanisms import accountant
from ldp_kmeans.mechanisms.accountant import CentralGuarantee
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.settings import Settings

LOOSE_EPSILON = 6  # one report may then shift the odds 400-fold


class TooFewUsers(InputError):
    """Fewer users reported than a promised central guarantee needs, so nothing is published."""


@dataclass(frozen=True)
class Guarantee:
    """`epsilon` and `delta` are local: they hold for each user's report on its own."""

    epsilon: float
    delta: float
    accounting: str
    private: bool  # False when a seed made the noise repeatable
    unit: str  # what one protected user is: a "row", a "user-id" or a "device"
    central: CentralGuarantee | None = None  # None where the theorem does not apply


def guarantee_of(settings: Settings, users: int, unit: str) -> Guarantee:
    """For a run in which so many users really reported."""
    central = _central(settings, users, unit)
    return Guarantee(
        settings.epsilon, settings.delta, settings.accounting, settings.private, unit, central
    )


def _central(settings: Settings, users: int, unit: str) -> CentralGuarantee | None:
    # A server that hears devices sees who answered each round, and under composed accounting
    # everyone answers every round: neither has a secret order.
    if unit == "device" or settings.accounting != "cohorts" or not users:
        return None
    delta = settings.central_delta or accountant.default_delta(users)
    epsilon = accountant.central_epsilon(users, settings.epsilon, delta)
    if (target := settings.central_epsilon) is not None:
        if not accountant.keeps_to(CentralGuarantee(target, delta), users, settings.epsilon):
            raise TooFewUsers(
                f"{users:,} users reported where {settings.users:,} were stated, so the central "
                f"epsilon would be {epsilon:g} and not {target:g}; nothing was published. "
                "State no more users than there are"
            )
        epsilon = min(epsilon, target)
    return CentralGuarantee(epsilon, delta) if settings.private else None


def doubts_about(guarantee: Guarantee, users: int) -> list[str]:
    """Warnings for a delta that empties its guarantee: it allows delta x users to be exposed."""
    deltas = {"delta": guarantee.delta}
    if guarantee.central:
        deltas["central delta"] = guarantee.central.delta
    return [
        f"A {name} of {delta:g} is too large for {users:,} users: it would allow a result that "
        f"gives some of their points away. Use {accountant.default_delta(users):g} or less."
        for name, delta in deltas.items()
        if delta * users >= 1 or delta > 0.01
    ]
