import pickle
from decimal import Decimal, getcontext

import numpy as np
import pytest
from scipy import stats

from ldp_kmeans import InputError
from ldp_kmeans.mechanisms import public, randomizer
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.randomizer import OnDemand, Randomizer

KEYS = public.sequence(1, np.arange(200_000))


@pytest.mark.parametrize("epsilon", [0.01, 0.1, 1, np.log(3), 2.5, 8, 16])
@pytest.mark.parametrize(("symbols", "favoured"), [(2, 1), (8, 3), (257, 1), (4096, 4), (10**6, 1)])
def test_exact_odds_are_just_under_e_to_the_epsilon(epsilon, symbols, favoured):
    getcontext().prec = 60
    design = Randomizer(symbols, favoured, float(epsilon))
    odds = Decimal(design.base + design.bonus) / Decimal(design.base)
    assert Decimal(float(epsilon)).exp() * Decimal("0.999") < odds <= Decimal(float(epsilon)).exp()
    assert design.total < 2**32


class EveryCoin(Coins):
    """Each possible coin once, so that counting outcomes gives exact probabilities."""

    def draw(self, keys, count=1, attempt=0):
        return np.arange(len(keys), dtype=np.uint32)[:, None]


def on_demand(favoured):
    return OnDemand(np.ones(len(favoured), bool), lambda rows: favoured[rows])


either_way = pytest.mark.parametrize("given", [np.asarray, on_demand])


@either_way
@pytest.mark.parametrize("favoured", [[3], [0, 7], [5, 1, 2]])
def test_every_coin_maps_to_the_stated_weights(monkeypatch, favoured, given):
    monkeypatch.setattr(randomizer, "_COIN_RANGE", 2**16 - 1)
    design = Randomizer(8, len(favoured), 1.0)
    rows = np.tile(favoured, (design.total, 1))
    said = design.respond(given(rows), KEYS[: design.total], EveryCoin())
    expected = np.full(8, design.base)
    expected[favoured] += design.bonus
    assert np.bincount(said).tolist() == expected.tolist()


@pytest.mark.parametrize("row", [[-1, -1], [2, 2], [0, 6], [1, -5]])
def test_a_malformed_favoured_set_gets_a_uniform_report(row):
    said = Randomizer(6, 2, 8.0).respond(np.tile(row, (len(KEYS), 1)), KEYS, Coins(0))
    assert stats.chisquare(np.bincount(said, minlength=6)).pvalue > 0.001
    assert said.max() == 5


@pytest.mark.parametrize("row", [[-1, -1], [2, 2], [0, 6]])
def test_a_malformed_set_that_comes_on_demand_gets_a_uniform_report_too(row):
    draws = np.random.default_rng(0)

    class Fresh(Coins):  # as the system's are
        def draw(self, keys, count=1, attempt=0):
            return draws.integers(2**32, size=(len(keys), 1), dtype=np.uint32)

    said = Randomizer(6, 2, 1.0).respond(on_demand(np.tile(row, (len(KEYS), 1))), KEYS, Fresh())
    assert stats.chisquare(np.bincount(said, minlength=6)).pvalue > 0.001


def test_symbols_on_demand_are_asked_of_few_users_and_change_no_report():
    design, asked = Randomizer(9, 2, 1.0), []
    favoured = np.random.default_rng(0).integers(8, size=(len(KEYS), 1)) + np.arange(2)
    usable = np.arange(len(KEYS)) % 5 > 0
    demand = OnDemand(usable, lambda rows: asked.extend(rows) or favoured[rows])
    whole = design.respond(np.where(usable[:, None], favoured, -1), KEYS, Coins(3))
    assert np.array_equal(design.respond(demand, KEYS, Coins(3)), whole)
    assert usable[asked].all()
    assert len(asked) / usable.sum() == pytest.approx(design.rate, abs=0.005)


def test_coins_past_the_total_are_thrown_again():
    class LargestFirst(Coins):
        def draw(self, keys, count=1, attempt=0):
            return np.full((len(keys), 1), 0 if attempt else 2**32 - 1, np.uint32)

    said = Randomizer(4, 1, 1.0).respond(np.full((5, 1), 3), KEYS[:5], LargestFirst())
    assert said.tolist() == [0] * 5


def test_copies_of_the_system_coins_share_nothing():
    shipped = pickle.dumps(Coins())
    first, second = (pickle.loads(shipped).draw(KEYS[:10_000]) for _ in range(2))
    assert (first == second).sum() < 3


def test_seeded_coins_do_not_depend_on_blocks_and_differ_between_users():
    whole = Coins(7).draw(KEYS[:10_000], 2)
    assert np.array_equal(whole[4000:], Coins(7).draw(KEYS[4000:10_000], 2))
    assert len(np.unique(whole)) > 19_990
    assert (whole != Coins(8).draw(KEYS[:10_000], 2)).mean() > 0.999


@pytest.mark.parametrize("sizes", [(1, 1, 1.0), (4, 4, 1.0), (4, 1, 0), (4, 1, np.nan), (4, 1, 99)])
def test_unsound_sizes_are_refused(sizes):
    with pytest.raises(InputError):
        Randomizer(*sizes)


@pytest.mark.parametrize("stray", [3, -1, 40])
def test_one_bad_symbol_among_many_favoured_makes_the_report_uniform(stray):
    favoured = np.tile([*range(11), stray], (4000, 1))
    said = Randomizer(40, 12, 8).respond(favoured, np.arange(4000, dtype=np.uint64), Coins(0))
    assert np.bincount(said, minlength=40) == pytest.approx(100, abs=40)
