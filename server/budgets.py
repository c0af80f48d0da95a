"""The ledger's arithmetic: what charges add up to for the user who has lost most.

The ledger knows no user, so it assumes one who is there every night, and who is in the costliest
group of every rotation ever used. nightly.md has the argument for the central budget.
"""

import datetime
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from ldp_kmeans.mechanisms.accountant import CentralGuarantee, RenyiFilter
from ldp_kmeans.mechanisms.budget import spent
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.night_files import CentralBudget, Charge, Loss
from ldp_kmeans.schemas.night_reports import CentralBalance, Reason
from ldp_kmeans.server.refusals import RefusedNight


class _Limit(NamedTuple):
    """One budget, as what a charge costs and what all of a user's charges may cost."""

    cost: Callable[[Charge], Fraction]
    allowed: Fraction

    def is_passed_by(self, charges: Sequence[Charge]) -> bool:
        return _worst(charges, self.cost) > self.allowed


def local_loss(charges: Sequence[Charge]) -> Loss:
    return Loss(float(_worst(charges, _epsilon)), float(_worst(charges, _delta)))


def with_standing_budgets(charge: Charge, earlier: Sequence[Charge]) -> Charge:
    """Fills in what the charge leaves open: a budget that the ledger has is never dropped."""
    budget, kept = (earlier[-1].budget, earlier[-1].central_budget) if earlier else (None, None)
    central = charge.central_budget or kept
    if central and kept:
        central = replace(central, delta=central.delta or kept.delta, order=kept.order)
    elif central:
        if central.delta is None:
            raise InputError("--central-budget needs --central-delta, such as 1e-9")
        # What was spent in no secret order comes off first; the filter serves the rest.
        rest = central.epsilon - local_loss([one for one in earlier if one.users is None]).epsilon
        served = CentralGuarantee(rest if rest > 0 else central.epsilon, central.delta)
        central = replace(central, order=RenyiFilter.suiting(served).order)
    return replace(charge, budget=charge.budget or budget, central_budget=central)


def check_local(charges: Sequence[Charge]) -> None:
    """Raises RefusedNight if they pass the local budget that the last of them names."""
    last = charges[-1]
    if any(limit.is_passed_by(charges) for limit in _local_limits(last)):
        raise RefusedNight(
            f"{last.date} would take a user to {local_loss(charges)}, past the budget of "
            f"{last.budget}; no one was asked",
            Reason.BUDGET_SPENT,
        )


def check_central(charges: Sequence[Charge]) -> None:
    """Raises RefusedNight if they pass the central budget that the last of them names."""
    last = charges[-1]
    balance = central_balance(charges, last.central_budget)
    if balance is None or fits_central(charges):
        return
    message = (
        f"{last.date} would take the results to central {balance.spent}, past the budget of "
        f"{last.central_budget}; no one was asked"
    )
    if unordered := [one for one in charges if one.users is None]:
        message += (
            f". Nights of the first release count at their whole {local_loss(unordered)}, as "
            "their order was not provably secret: allow that much more, or keep to --budget"
        )
    raise RefusedNight(message, Reason.BUDGET_SPENT)


def fits_central(charges: Sequence[Charge]) -> bool:
    return not any(limit.is_passed_by(charges) for limit in _central_limits(charges[-1]))


def central_balance(
    charges: Sequence[Charge], budget: CentralBudget | None
) -> CentralBalance | None:
    if budget is None:
        return None
    if any(charge.cost.delta for charge in charges):
        raise InputError("a central budget cannot count nights with composed accounting")
    accountant, target, limit = _filter_of(budget)
    costs = float(_worst(charges, limit.cost))
    return CentralBalance(
        Loss(target.epsilon, target.delta),
        Loss(accountant.epsilon(costs, target.delta), target.delta),
        costs / float(limit.allowed) if limit.allowed > 0 else 1.0,
    )


def nights_left(charges: Sequence[Charge], coming: Charge) -> int:
    """Nights like `coming`, one a day after the latest date, until one is refused."""
    latest = datetime.date.fromisoformat(max(charge.date for charge in charges)).toordinal()
    same = [charge for charge in charges if _rotation(charge) == _rotation(coming)]
    others = [charge for charge in charges if _rotation(charge) != _rotation(coming)]
    refused_after = []
    for limit in (*_local_limits(coming), *_central_limits(coming)):
        if limit.is_passed_by(charges):
            return 0
        if each := limit.cost(coming):
            room, used = limit.allowed - _worst(others, limit.cost), _by_group(same, limit.cost)
            for wait in range(coming.groups):
                turns = (room - used[(latest + 1 + wait) % coming.groups]) // each
                refused_after.append(wait + turns * coming.groups)
    return min(refused_after)


def _local_limits(charge: Charge) -> list[_Limit]:
    if (budget := charge.budget) is None:
        return []
    return [_Limit(_epsilon, spent([budget.epsilon])), _Limit(_delta, spent([budget.delta]))]


def _central_limits(charge: Charge) -> list[_Limit]:
    return [_filter_of(charge.central_budget)[2]] if charge.central_budget else []


def _filter_of(budget: CentralBudget) -> tuple[RenyiFilter, CentralGuarantee, _Limit]:
    if budget.order is None or budget.delta is None:
        raise ValueError("the budget has not been through with_standing_budgets")
    accountant, target = RenyiFilter(budget.order), CentralGuarantee(budget.epsilon, budget.delta)

    def cost(charge: Charge) -> Fraction:
        if charge.users is None:  # the first release kept no count, and had weaker tickets
            return _epsilon(charge)
        return Fraction(accountant.cost(max(charge.users, 1), charge.cost.epsilon))

    return accountant, target, _Limit(cost, Fraction(accountant.allowance(target)))


def _epsilon(charge: Charge) -> Fraction:
    return spent([charge.cost.epsilon])


def _delta(charge: Charge) -> Fraction:
    return spent([charge.cost.delta])


def _rotation(charge: Charge) -> tuple[str | None, int]:
    return charge.user_id, charge.groups


def _by_group(charges: Sequence[Charge], cost: Callable[[Charge], Fraction]) -> dict[int, Fraction]:
    totals: dict[int, Fraction] = defaultdict(Fraction)
    for charge in charges:
        totals[charge.group] += cost(charge)
    return totals


def _worst(charges: Sequence[Charge], cost: Callable[[Charge], Fraction]) -> Fraction:
    rotations = defaultdict(list)
    for charge in charges:
        rotations[_rotation(charge)].append(charge)
    return sum((max(_by_group(one, cost).values()) for one in rotations.values()), Fraction(0))
