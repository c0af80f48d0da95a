"""The central budget, and the count of nights left, through a real ledger."""

import datetime
import random
from dataclasses import replace

import pytest

from ldp_kmeans.mechanisms.accountant import CentralGuarantee, RenyiFilter
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.guarantee import TooFewUsers
from ldp_kmeans.schemas.night_files import CentralBudget, Charge, Loss
from ldp_kmeans.server.nights import Nights
from ldp_kmeans.server.statement import statement_of
from tests.server.test_cluster_ids import A, model
from tests.server.test_ledger import accepted, run

THREE_NIGHTS = CentralBudget(0.345, 1e-6)


def night(day, central=THREE_NIGHTS, groups=1, epsilon=4.0, budget=None, **others):
    date = datetime.date(2026, 3, 1) + datetime.timedelta(day - 1)
    turn = {"user_id": "id", "groups": groups, "group": date.toordinal() % groups}
    others = {"users": 100_000, "central_budget": central, **turn, **others}
    return Charge(date.isoformat(), Loss(epsilon), budget and Loss(budget), **others)


@pytest.fixture
def nights(tmp_path):
    return Nights(str(tmp_path))


def allowed(nights, *charges):
    return [accepted(nights.ledger(), charge) for charge in charges]


def left(nights, **budgets):
    return statement_of(nights, nights.ledger(), **budgets).nights_left


def test_three_nights_are_allowed_and_the_fourth_is_refused(nights):
    assert allowed(nights, night(1)) and left(nights) == 2
    assert allowed(nights, night(2), night(3), night(4)) == [True, True, False]
    central = statement_of(nights, nights.ledger()).central
    assert 0.305 < central.spent.epsilon <= 0.345 and 0.75 < central.share_used <= 1


def test_crashed_and_redone_nights_count(nights):
    assert allowed(nights, night(1)) == [True]
    run(nights, night(1), model(A, sizes=[100_000]))
    assert allowed(nights, night(1, redo=1), night(2)) == [True, False]


def test_each_group_has_the_whole_budget_and_rotations_add_up(nights):
    assert all(allowed(nights, *(night(day, groups=2) for day in (1, 2, 3, 4))))
    assert left(nights) == 2
    assert allowed(nights, night(5, groups=3), night(6, groups=2)) == [True, False]


@pytest.mark.parametrize(("budget", "nights_allowed"), [(8, 2), (99, 3)])
def test_the_tighter_of_two_budgets_binds_even_when_its_flag_is_left_out(
    nights, budget, nights_allowed
):
    charges = [
        night(1, budget=budget),
        night(2),
        *(night(day, None, budget=budget) for day in (3, 4)),
    ]
    assert sum(allowed(nights, *charges)) == nights_allowed
    assert allowed(nights, night(5)) == [False]


@pytest.mark.parametrize("raised", [CentralBudget(2), CentralBudget(0.345, 1e-5)])
def test_a_central_budget_is_raised_on_purpose_only_and_keeps_its_order(nights, raised):
    ledger = nights.ledger()
    ledger.charge(night(1))
    with pytest.raises(InputError, match="--raise-budget-on 2026-03-02"):
        ledger.charge(night(2, raised))
    assert ledger.charge(night(2, raised), may_raise_budget=True)
    assert len({charge.central_budget.order for charge in nights.ledger().charges}) == 1


def test_no_user_passes_the_filter_whatever_each_night_chooses(nights):
    rng, ledger, costs = random.Random(0), nights.ledger(), [0.0] * 6
    target = CentralGuarantee(0.345, 1e-6)
    accountant = RenyiFilter.suiting(target)
    for day in range(1, 30):
        users, epsilon = rng.choice([(100_000, 4.0), (100_000, 2.0), (30_000, 2.0)])
        charge = night(day, groups=rng.randint(1, 3), epsilon=epsilon, users=users)
        if accepted(ledger, charge):
            for user in range(charge.group, 6, charge.groups):
                costs[user] += accountant.cost(users, epsilon)
    assert 5 < len(ledger.charges) < 29
    assert 0.7 < max(costs) / accountant.allowance(target) <= 1


def test_a_night_counts_at_the_users_who_really_reported(nights):
    run(nights, night(1), model(A, sizes=[60_000]))
    assert nights.ledger().charges[0].users == 60_000
    with pytest.raises(TooFewUsers, match="nothing was published"):
        run(nights, night(2), model(A, sizes=[40_000]))
    assert not nights.complete("2026-03-02", nights.ledger(), {})
    assert allowed(nights, night(3)) == [False]


def test_nights_before_the_central_budget_count_toward_it(nights):
    assert all(allowed(nights, night(1, None, budget=99), night(2, None, budget=99)))
    assert left(nights, central_budget=THREE_NIGHTS) == 1
    assert allowed(nights, night(3), night(4)) == [True, False]


def test_nights_of_the_first_release_count_at_their_whole_local_loss(nights):
    run(nights, night(1, None, budget=99, users=None), model(A, sizes=[100_000]))
    with pytest.raises(InputError, match="count at their whole epsilon 4"):
        nights.ledger().charge(night(2, CentralBudget(4, 1e-6)))
    beyond = CentralBudget(4.345, 1e-6)
    assert left(nights, central_budget=beyond) == 3
    assert sum(allowed(nights, *(night(day, beyond) for day in range(2, 7)))) == 3


def test_composed_accounting_cannot_enter_a_central_budget(nights):
    composed = replace(night(1), cost=Loss(1, 1e-9), budget=Loss(9, 1e-6))
    with pytest.raises(InputError, match="composed accounting"):
        nights.ledger().charge(composed)


@pytest.mark.parametrize("seed", range(4))
def test_the_nights_left_are_just_those_that_then_run(nights, seed):
    rng, ledger = random.Random(seed), nights.ledger()
    for day in (1, 1, 2, 5, 6):
        ledger.charge(night(day, None, rng.randint(2, 3), rng.choice([0.3, 0.7]), budget=4.2))
    last, promised = ledger.charges[-1], left(nights)
    coming = [night(7 + n, None, last.groups, last.cost.epsilon, 4.2) for n in range(promised + 1)]
    assert [accepted(ledger, charge) for charge in coming] == [True] * promised + [False]
