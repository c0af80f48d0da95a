"""Whether the rounds of a run heard one population.

A protocol's questions change from round to round, so their answers cannot be compared exactly.
A probe is a coarse histogram that a few devices of every round answer in place of the protocol's
question. If all rounds are samples of one population, its symbols have one distribution in all of
them, whatever the data and the noise, and a permutation test has an exact level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.mechanisms.histogram import Histogram, count_variance
from ldp_kmeans.mechanisms.oracle import Tally
from ldp_kmeans.protocols.adaptive.queries import Rings
from ldp_kmeans.protocols.rounds import Question, Round
from ldp_kmeans.protocols.settings import Settings

NAME = "population check"
FALSE_ALARMS = 0.02  # the most runs of a well mixed fleet that are said to differ
WANTED_NOISE = 0.02  # in a round's share of one bin; a smaller difference does the centres no harm
PARTS = (0.005, 0.04)  # of a round's devices: enough for whole slots, and too few to be missed
_CELLS = 4  # each is two bins, and every bin adds noise to the others
_INNER_RING = 0.8  # of the distance to the domain's middle: about half of a quadrant's area
_SHUFFLES = 999


@dataclass(frozen=True, eq=False)
class Probe:
    query: Rings
    counts: tuple[np.ndarray, ...] = ()  # of each symbol, for each round that has asked it

    def question(self, epsilon: float) -> Question:
        """Its slots are for the caller to set. Direct response uses no public randomness."""
        return Question(NAME, (0, 0), 0, self.query, Histogram(epsilon, self.query.bins, 0))

    def counted(self, tally: Tally) -> "Probe":
        return replace(self, counts=(*self.counts, tally.totals))


def probing_part(epsilon: float, expected_reports: int) -> float:
    """The part of a round's devices that answer its probes."""
    wanted = (count_variance(epsilon, 2 * _CELLS) + 0.25) / WANTED_NOISE**2
    return min(max(wanted / max(expected_reports, 1), PARTS[0]), PARTS[1])


def blind_probe(settings: Settings) -> Probe:
    """One that is laid over the whole domain, knowing nothing of the data."""
    half_widths = settings.domain.half_widths
    signs = np.random.default_rng(settings.public_seed).choice([-1.0, 1.0], len(half_widths))
    # The widest columns get different signs, so that two columns are cut into their quadrants.
    turned = signs * (-1) ** np.argsort(np.argsort(-half_widths))
    corners = np.array([signs, -signs, turned, -turned]) * half_widths
    centers = corners / (2 * max(float(np.sqrt(squared_lengths(half_widths))), 1))
    return _probe(centers, _INNER_RING * np.sqrt(squared_lengths(centers)))


def with_closer_probe(probes: tuple[Probe, ...], coming: Round, rounds: int) -> tuple[Probe, ...]:
    """The data may fill one bin of the blind probe, so two more go where the run has centres.

    One is added as soon as there are any, and one half-way, when they are better.
    """
    wanted = 2 if coming.index < rounds // 2 else 3
    if 0 < len(probes) < wanted and coming.index + 1 < rounds:
        for query in (question.query for question in coming.questions):
            if isinstance(query, Rings) and len(query.centers) > 1:
                return (*probes, _probe(query.centers[:_CELLS], query.radii[:_CELLS]))
    return probes


def chance_of_one_population(probes: Sequence[Probe], rng: np.random.Generator) -> float | None:
    """A p-value: how often noise alone makes rounds differ this much. None if nothing compares."""
    tables = [np.array([row for row in probe.counts if row.any()]) for probe in probes]
    chances = [_permutation_test(table, rng) for table in tables if len(table) > 1]
    return min(min(chances) * len(chances), 1.0) if chances else None


def _probe(centers: np.ndarray, radii: np.ndarray) -> Probe:
    return Probe(Rings(centers, radii, np.ones(1)))


def _permutation_test(table: np.ndarray, rng: np.random.Generator) -> float:
    """Pearson's statistic of a (rounds, symbols) table, against its reports dealt out afresh."""
    table = table[:, table.any(axis=0)]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0) / table.sum())
    dealt = np.empty((_SHUFFLES, *table.shape), np.int64)
    left = np.tile(table.sum(axis=0), (_SHUFFLES, 1))
    for row, reports in enumerate(table.sum(axis=1)):
        wanted = np.full(_SHUFFLES, reports)
        for symbol in range(table.shape[1]):
            others = left[:, symbol + 1 :].sum(axis=1)
            dealt[:, row, symbol] = rng.hypergeometric(left[:, symbol], others, wanted)
            wanted -= dealt[:, row, symbol]
        left -= dealt[:, row]
    statistics = ((np.concatenate([table[None], dealt]) - expected) ** 2 / expected).sum(
        axis=(1, 2)
    )
    return float((statistics >= statistics[0] * (1 - 1e-9)).mean())
