"""A ledger in sum: what has been spent, on which dates, and how many nights are left."""

from dataclasses import replace
from itertools import groupby

from ldp_kmeans.mechanisms.budget import spent
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.night_files import CentralBudget, Charge, Loss
from ldp_kmeans.schemas.night_reports import DateLine, Reason, Statement
from ldp_kmeans.server import budgets
from ldp_kmeans.server.ledger import Ledger
from ldp_kmeans.server.nights import Nights


def statement_of(
    nights: Nights,
    ledger: Ledger,
    budget: Loss | None = None,
    central_budget: CentralBudget | None = None,
) -> Statement:
    """Under the ledger's own budgets, or as it would stand under those given."""
    charges = ledger.charges
    if not charges:
        raise InputError(f"there is no ledger in {nights.path}; `ldp-kmeans nightly` starts one")
    coming = replace(_typical(ledger), budget=budget, central_budget=central_budget)
    coming = budgets.with_standing_budgets(coming, charges)
    if coming.central_budget and coming.users is None:  # the first release kept no count
        latest = nights.before("9999-99-99", ledger)
        coming = replace(coming, users=latest.model.users if latest else 1)
    by_date = groupby(sorted(charges, key=lambda charge: charge.date), lambda charge: charge.date)
    return Statement(
        private=coming.private,
        budget=coming.budget,
        spent=ledger.spent,
        central=budgets.central_balance(charges, coming.central_budget),
        nights_left=budgets.nights_left(charges, coming),
        dates=tuple(_line(date, list(attempts), ledger) for date, attempts in by_date),
    )


def _typical(ledger: Ledger) -> Charge:
    """The last charge, passing over nights that lacked most of their users."""
    full = [one for one in ledger.charges if one.users is None or one.users >= one.min_users]
    return (full or ledger.charges)[-1]


def _line(date: str, attempts: list[Charge], ledger: Ledger) -> DateLine:
    finish = ledger.finished.get(date)
    state = (finish.set_aside or Reason.FINISHED) if finish else Reason.UNFINISHED
    epsilon = float(spent(charge.cost.epsilon for charge in attempts))
    return DateLine(date, state, len(attempts), epsilon, attempts[-1].users)
