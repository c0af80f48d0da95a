"""Turnout and the population check, on fleets that are simulated in memory."""

import numpy as np
import pytest

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.oracle import add_tallies
from ldp_kmeans.mechanisms.public import SLOTS, slots_of
from ldp_kmeans.protocols import probes
from ldp_kmeans.protocols.enrolment import MAX_BANDS, Enrolment
from ldp_kmeans.protocols.fleet_rounds import FleetRounds
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.protocols.participation import Participation
from tests import support

USERS = 20_000
EVEN = [(SLOTS * index // 16, SLOTS * (index + 1) // 16) for index in range(16)]


def play(sees, turnout=None, values=None, **changes):
    """`sees(index)` picks the devices that see a round. Returns the model and the rounds asked."""
    settings = support.settings(USERS, **{"rounds": 4, **changes})
    points = settings.domain.embed(support.blobs(USERS) if values is None else values).points
    tickets = np.random.default_rng(settings.seed).integers(1 << 64, size=USERS, dtype=np.uint64)
    rounds, silent, asked = FleetRounds(settings, turnout), np.zeros(USERS, bool), []
    progress, held = rounds.begin()
    while progress.round:
        asked.append(published := rounds.published(progress.round, held))
        start, stop = published.slots
        slots = slots_of(tickets).astype(int)
        now = sees(published.index) & ~silent & (start <= slots) & (slots < stop)
        silent |= now
        block = Block.of(points[now], tickets[now])
        tallies = add_tallies(published.randomize(block, Coins(settings.seed)))
        progress, held = rounds.advance(progress, held, tallies)
    model = model_of(settings, progress, "device", rounds.participation(progress, held))
    assert model.users == silent.sum()
    return model, asked


@pytest.mark.parametrize("k", [1, 3])
def test_devices_that_are_seen_once_are_counted(k):
    visits = np.random.default_rng(0).integers(4, size=USERS)
    model, _ = play(lambda index: visits == index, 0.25, k=k)
    assert model.users == USERS
    assert k == 1 or support.worst_miss(model.centers) < 3


def test_devices_that_come_and_go_are_counted_as_expected():
    seen = np.random.default_rng(0).random((4, USERS)) < 0.5
    model, asked = play(lambda index: seen[index], 0.5)
    assert model.users >= 0.85 * seen.any(axis=0).sum()
    took_part = model.participation
    assert took_part.reports == pytest.approx(took_part.expected_reports, rel=0.06)
    assert not took_part.warnings() and support.worst_miss(model.centers) < 3

    parts = {}
    for question in asked[-1].questions:
        parts.setdefault(id(question.query), []).append(question.slots[1] - question.slots[0])
    widths = np.array(list(parts.values()))
    assert widths.shape[1] > 1
    assert np.ptp(widths / widths.sum(axis=0), axis=1).max() < 0.002


def test_nobody_is_turned_away_who_will_hardly_come_back():
    small_first = [(0, 1000), (1000, SLOTS)]
    assert Enrolment(small_first, 0.5).bands(0) == [(0, SLOTS)]
    assert Enrolment(small_first, 0.8).bands(0) == [(0, 1250)]


def test_with_everyone_seen_the_marks_are_the_cohorts_edges():
    enrolment = Enrolment(EVEN, 1.0)
    assert enrolment.expected_parts() == Enrolment(EVEN, None).expected_parts()
    assert [enrolment.bands(index)[-1] for index in range(16)] == EVEN
    assert enrolment.bands(15)[0][0] == 0 and len(enrolment.bands(15)) == MAX_BANDS


@pytest.mark.parametrize("protocol", ["adaptive", "weighted-centers"])
def test_any_protocol_takes_a_turnout(protocol):
    rng = np.random.default_rng(0)
    sees = lambda index: rng.random(USERS) < 0.7  # noqa: E731
    model, _ = play(sees, 0.7, protocol=protocol, rounds=None, epsilon=8)
    assert model.users > 0.85 * USERS and support.worst_miss(model.centers) < 5


@pytest.mark.parametrize("corner", [False, True])
def test_rounds_that_see_different_places_say_so_and_do_not_blame_noise(corner):
    values = support.blobs(USERS) / 20 + [90, 40] if corner else None
    zones = np.arange(USERS) * 4 // USERS
    model, _ = play(lambda index: zones == index, 0.25, values, k=8)
    assert model.participation.populations_differ and not model.participation.low
    assert any("different populations" in warning for warning in model.warnings)
    assert not any("noise" in warning.lower() for warning in model.warnings[1:])


def test_the_population_check_keeps_its_level_even_on_a_handful_of_reports():
    rng, symbols = np.random.default_rng(0), [0.7, 0.2, 0.09, 0.01]
    chances = [
        probes.chance_of_one_population(
            [probes.Probe(None, tuple(rng.multinomial(size, symbols) for size in (3, 0, 400, 20)))],
            rng,
        )
        for _ in range(100)
    ]
    assert np.mean(np.array(chances) <= probes.FALSE_ALARMS) < 0.05
    assert 0.4 < np.median(chances) < 0.6


def test_low_turnout_is_more_than_chance():
    assert Participation((1000, 1000), (1000, 400)).low_rounds == [1]
    assert Participation((8,) * 20, (2,) * 20).low
    assert not Participation((1000, 8), (700, 2)).warnings()
