"""Fleets that come and go, and cost against rounds, for docs/operators/fleets.md.

python -m benchmarks.fleets [fleets] [alarms] [rounds]

Every device draws its own report, in this process, from the rounds that a run would publish.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.cases import CASES, Data, mixture, present, scorer, table
from benchmarks.harness import markdown, publish, spread
from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.oracle import add_tallies
from ldp_kmeans.mechanisms.public import slots_of
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.fleet_rounds import FleetRounds
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.model import Model, model_of
from ldp_kmeans.protocols.settings import Settings

RUNS, ALARM_RUNS = 20, 100
DEVICES, K, EPSILON = 100_000, 8, 4
CAPS = (1, 2, 3, 4, 8)

# From each device's time zone, as a part of the day, and the number of rounds: who sees which.
Habit = Callable[[np.ndarray, int, np.random.Generator], np.ndarray]


def by_chance(chance: float) -> Habit:
    return lambda zones, rounds, rng: rng.random((rounds, len(zones))) < chance


def once(zones, rounds, rng):
    return rng.integers(rounds, size=len(zones)) == np.arange(rounds)[:, None]


def once_by_zone(days: int | None) -> Habit:
    """At noon, local time, of one day. With no `days` for a round, the run takes one day."""

    def habit(zones, rounds, rng):
        moments = zones * rounds if days is None else rng.integers(rounds * days, size=len(zones))
        return moments // (days or 1) == np.arange(rounds)[:, None]

    return habit


def awake_by_zone(days: int | None) -> Habit:
    """For a third of every day."""

    def habit(zones, rounds, rng):
        length = days or 1 / rounds
        since_waking = (np.arange(rounds)[:, None] * length - zones) % 1
        return (since_waking < 1 / 3) | (since_waking + length >= 1)

    return habit


class Fleet(NamedTuple):
    devices: str
    habit: Habit
    rounds: int | None = None
    turnout: float | None = None
    period: bool = False

    @property
    def flags(self) -> str:
        words = [f"--rounds {self.rounds}"] * bool(self.rounds)
        words += [f"--turnout {self.turnout}"] * bool(self.turnout) + ["--period 1d"] * self.period
        return f"`{' '.join(words)}`" if words else "none"


FLEETS = [
    Fleet("see every round", by_chance(1)),
    Fleet("see every round", by_chance(1), 4),
    Fleet("see each round with chance 0.5", by_chance(0.5)),
    Fleet("see each round with chance 0.5", by_chance(0.5), 4, 0.5),
    Fleet("are seen once, at a random time", once),
    Fleet("are seen once, at a random time", once, 4, 0.25),
    Fleet("are seen once, by time zone", once_by_zone(None)),
    Fleet("are seen once, by time zone", once_by_zone(None), 4, 0.25),
    Fleet("are seen once, by time zone", once_by_zone(1), 4, 0.25, True),
    Fleet("are awake a third of the day, by time zone", awake_by_zone(None)),
    Fleet("are awake a third of the day, by time zone", awake_by_zone(1), 4, None, True),
]


def settings_for(data: Data, k: int, epsilon: float, rounds: int | None) -> Settings:
    return Settings(domain=data.domain, k=k, epsilon=epsilon, users=len(data.points), rounds=rounds)


def on_devices(data: Data, settings: Settings, fleet: Fleet) -> tuple[Model, int]:
    """The result, and how many devices were ever seen."""
    rng, rounds = np.random.default_rng(), FleetRounds(settings, fleet.turnout)
    columns = data.domain.columns
    east = data.domain.to_raw(data.points)[:, columns.index("longitude")] if data.table else 0
    zones = (np.zeros(len(data.points)) + east + 180) / 360 % 1
    seen = fleet.habit(zones, len(rounds.expected_reports), rng)
    tickets = rng.integers(1 << 64, size=len(zones), dtype=np.uint64)
    slots, silent = slots_of(tickets).astype(int), np.zeros(len(zones), bool)
    progress, probes = rounds.begin()
    while progress.round:
        asked = rounds.published(progress.round, probes)
        now = seen[asked.index] & ~silent & (asked.slots[0] <= slots) & (slots < asked.slots[1])
        silent |= now
        tallies = add_tallies(asked.randomize(Block.of(data.points[now], tickets[now]), Coins()))
        progress, probes = rounds.advance(progress, probes, tallies)
    model = model_of(settings, progress, "device", rounds.participation(progress, probes))
    return model, int(seen.any(axis=0).sum())


def fitted(data: Data, settings: Settings) -> np.ndarray:
    progress = run_on_points(protocol_for(settings), data.points)
    return data.domain.to_unit(model_of(settings, progress).centers)


def first(data: Data, users: int) -> Data:
    return data._replace(points=data.points[:users])


def fleets() -> None:
    data, rows = first(table("geonames"), DEVICES), []
    score = scorer(data.points, K)
    for fleet in FLEETS:
        counted, scores, fits, warned = [], [], [], 0
        for _ in range(RUNS):
            model, ever = on_devices(data, settings_for(data, K, EPSILON, fleet.rounds), fleet)
            counted.append(model.users / ever)
            scores.append(score(data.domain.to_unit(model.centers)))
            warned += model.participation.populations_differ
            as_many = first(data, model.users)
            fits.append(score(fitted(as_many, settings_for(as_many, K, EPSILON, fleet.rounds))))
        figures = (f"{np.median(counted):.0%}", spread(scores), spread(fits), warned)
        rows.append([fleet.devices, fleet.flags, *figures])
    header = ["the devices", "flags", "counted", "cost", "`fit` on as many", "warned"]
    publish("fleets.md", "fleets", markdown(header, rows))


def alarms() -> None:
    """How often a well mixed fleet is said to have shown different populations."""
    cases = {
        "places, epsilon 4": (first(table("geonames"), 30_000), 4),
        "mixture in 10 columns, epsilon 1": (mixture(30_000, 10, K, 10), 1),
    }
    mixed, rows = (FLEETS[0], FLEETS[3], FLEETS[5]), []
    for name, (data, epsilon) in cases.items():
        rows.append([name])
        for fleet in mixed:
            requests = (settings_for(data, K, epsilon, fleet.rounds) for _ in range(ALARM_RUNS))
            models = (on_devices(data, settings, fleet)[0] for settings in requests)
            rows[-1].append(sum(model.participation.populations_differ for model in models))
    publish("fleets.md", "alarms", markdown(["data", *(fleet.flags for fleet in mixed)], rows))


def rounds() -> None:
    cases = {
        "places": CASES["places-8"]._replace(epsilon=EPSILON),
        **{name: CASES[name] for name in ("places-8", "skin", "fashion")},
        "few-users, at epsilon 4": CASES["few-users"]._replace(epsilon=4),
        **{name: CASES[name] for name in ("few-users", "few-users-strict")},
    }
    rows = []
    for name in present(cases):
        case = cases[name]
        data = first(case.load(), DEVICES) if name == "places" else case.load()
        score = scorer(data.points, case.k)
        rows.append([name, f"{len(data.points):,}", data.domain.dimension, case.k, case.epsilon])
        for cap in CAPS:
            requests = (settings_for(data, case.k, case.epsilon, cap) for _ in range(RUNS))
            rows[-1].append(spread([score(fitted(data, settings)) for settings in requests]))
        print(*rows[-1], flush=True)
    header = ["case", "users", "d", "k", "epsilon", *CAPS]
    publish("fleets.md", "rounds", markdown(header, rows))


SECTIONS = {"fleets": fleets, "alarms": alarms, "rounds": rounds}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
