import itertools
import math

import numpy as np
import pytest
from dp_accounting.pld.privacy_loss_distribution import from_two_probability_mass_functions
from dp_accounting.rdp import compute_epsilon
from scipy.special import logsumexp
from scipy.stats import binom

from ldp_kmeans import InputError
from ldp_kmeans.mechanisms.accountant import (
    CentralGuarantee,
    RenyiFilter,
    central_epsilon,
    default_delta,
    keeps_to,
    local_epsilon,
)
from ldp_kmeans.mechanisms.randomizer import Randomizer


@pytest.mark.parametrize(
    ("users", "local", "known"),
    [(100_000, 4, 0.1698), (10_000, 5, 1.152), (1_000_000, 8, 0.4445), (1_000_000, 4, 0.0493)],
)
def test_reference_values(users, local, known):
    assert central_epsilon(users, local, 1e-6) == pytest.approx(known, rel=1e-3)


def theorem_pair(users, local, sigmas=1e9):
    """The log chances of the theorem's P and Q, straight from their definition."""
    chance, honest = math.exp(-local), 1 / (1 + math.exp(-local))
    mean, first, second = (users - 1) * chance, [], []
    for clones in range(users):
        if abs(clones - mean) <= sigmas * math.sqrt(mean):
            heads = np.arange(clones + 2)
            heads = heads[abs(heads - clones / 2) <= sigmas * math.sqrt(clones + 1) / 2]
            own, other = binom.logpmf([heads - 1, heads], clones, 0.5)
            weight = binom.logpmf(clones, users - 1, chance)
            for pair, part in ((first, honest), (second, 1 - honest)):
                pair.append(weight + np.logaddexp(own + np.log(part), other + np.log1p(-part)))
    return np.concatenate(first), np.concatenate(second)


def delta_between(first, second, epsilon):
    return np.maximum(np.exp(first) - np.exp(second + epsilon), 0).sum()


def divergence_between(first, second, order):
    return logsumexp(order * first + (1 - order) * second) / (order - 1)


@pytest.mark.parametrize(("users", "local"), [(1, 2), (2, 0.5), (40, 1), (300, 0.1), (600, 3)])
def test_the_shortcuts_err_a_little_and_the_safe_way(users, local):
    pair = theorem_pair(users, local)
    for delta in (1e-3, 1e-9):
        epsilon = central_epsilon(users, local, delta)
        assert delta_between(*pair, epsilon) <= delta < delta_between(*pair, 0.99 * epsilon)
    for order in (1.5, 20, 400):
        exact = divergence_between(*pair, order)
        assert exact <= RenyiFilter(order).cost(users, local) <= 1.01 * exact


def chances(randomizer, favoured):
    weights = np.full(randomizer.symbols, float(randomizer.base))
    weights[favoured] += randomizer.bonus
    return weights / randomizer.total


def transcript_chances(points, local, shuffled=True):
    """Two users answer round 1. What the rest are asked depends on both of their reports."""
    opening, following = Randomizer(3, 1, local), Randomizer(3, 2, local)
    orders = set(itertools.permutations(points)) if shuffled else {points}
    total = np.zeros((3,) * len(points))
    for order, said in itertools.product(orders, itertools.product(range(3), repeat=2)):
        joint = math.prod(chances(opening, [point])[x] for point, x in zip(order, said))
        for point in order[2:]:
            if said[0] == said[1]:
                asked = chances(opening, [int(point == said[0])])
            else:
                asked = chances(following, [(point + sum(said)) % 3, (point + sum(said) + 1) % 3])
            joint = np.multiply.outer(joint, asked)
        total[said] += joint
    return np.log(total.ravel() / len(orders))


@pytest.mark.parametrize("local", [0.3, 1.0])
def test_it_bounds_our_randomizer_over_two_adaptive_rounds(local):
    users, delta, order = 6, 0.02, 3
    epsilon, cost = central_epsilon(users, local, delta), RenyiFilter(order).cost(users, local)
    for others in itertools.combinations_with_replacement(range(3), users - 1):
        worlds = [transcript_chances((point, *others), local) for point in range(3)]
        for pair in itertools.permutations(worlds, 2):
            assert delta_between(*pair, epsilon) <= delta
            assert divergence_between(*pair, order) <= cost
    # The claim has teeth: in a known order the same reports break it.
    known = [transcript_chances((point, *others), local, shuffled=False) for point in (0, 1)]
    assert delta_between(*known, epsilon) > delta and divergence_between(*known, order) > cost


@pytest.mark.parametrize(("users", "central"), [(20_000, 1), (100_000, 0.25), (10**9, 0.01)])
def test_the_chosen_local_epsilon_is_the_largest_that_keeps_to_the_target(users, central):
    local = local_epsilon(central, 1e-6, users)
    assert (
        central_epsilon(users, local, 1e-6) <= central < central_epsilon(users, local + 0.01, 1e-6)
    )
    assert not keeps_to(CentralGuarantee(central, 1e-6), int(0.97 * users), local)


def test_the_ends_of_the_range():
    assert local_epsilon(1, 1e-6, 1) == 1
    assert local_epsilon(1, 1e-14, 10**12) == 16
    with pytest.raises(InputError, match="too few"):
        local_epsilon(0.001, 1e-6, 3)


@pytest.mark.parametrize("users", [1, 9_999, 100_000, 100_001, 10**12])
def test_the_default_delta_is_well_below_one_over_the_users(users):
    assert min(1e-6, 0.001 / users) <= default_delta(users) <= min(1e-6, 0.01 / users) * 1.000001


def test_the_filter_against_dp_accounting():
    users, local, delta = 100_000, 4, 1e-6
    first, second = (dict(enumerate(logs.tolist())) for logs in theorem_pair(users, local, 7))
    night = from_two_probability_mass_functions(second, first, value_discretization_interval=2e-5)
    for nights, known in ((1, 0.170), (3, 0.305), (4, 0.355), (30, 1.046)):
        exact = night.self_compose(nights).get_epsilon_for_delta(delta)
        assert exact == pytest.approx(known, abs=0.002)
        renyi = RenyiFilter.suiting(CentralGuarantee(exact * 1.09, delta))
        costs = nights * renyi.cost(users, local)
        assert exact < renyi.epsilon(costs, delta) < 1.1 * exact
        theirs, _ = compute_epsilon([renyi.order], [costs], delta)
        assert theirs <= renyi.epsilon(costs, delta) <= 1.001 * theirs


def test_a_budget_buys_whole_nights():
    budget = CentralGuarantee(0.345, 1e-6)
    renyi = RenyiFilter.suiting(budget)
    night = renyi.cost(100_000, 4)
    assert [renyi.runs_left(budget, n * night, 100_000, 4) for n in range(5)] == [3, 2, 1, 0, 0]
