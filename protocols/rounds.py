"""A round's public parameters, and the steps that devices and aggregators take under them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.block import Block, Slots
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.oracle import Oracle, SymbolOracle, Tally
from ldp_kmeans.mechanisms.randomizer import OnDemand
from ldp_kmeans.protocols.queries import Query

MAX_QUESTIONS = 4096  # in a round; weighted-centers asks one for each axis, radius and repetition
_CHUNK_VALUES = 1 << 20  # a chunk's temporaries stay in the processor's outer cache
_CHUNK_USERS = (512, 32768)


@dataclass(frozen=True, eq=False)
class Question:
    """One query, the oracle that protects it, and the users who answer it."""

    name: str
    slots: Slots
    seed: int
    query: Query
    oracle: Oracle

    def __post_init__(self) -> None:
        if not (0 <= self.slots[0] <= self.slots[1] <= public.SLOTS and 0 <= self.seed < 1 << 64):
            raise InputError("a question's slots or seed are out of range")

    def asks(self, tickets: np.ndarray) -> np.ndarray:
        slots = public.slots_of(tickets).astype(np.int32)
        return (self.slots[0] <= slots) & (slots < self.slots[1])

    def keys(self, tickets: np.ndarray) -> np.ndarray:
        return public.keys_for(self.seed, tickets)

    def respond(self, points: np.ndarray, tickets: np.ndarray, coins: Coins) -> np.ndarray:
        """On the devices: one noisy report for each user."""
        oracle, keys, usable = self.oracle, self.keys(tickets), ~np.isnan(points[:, 0])
        if coins.untimed and isinstance(oracle, SymbolOracle):

            def favour(rows: np.ndarray) -> np.ndarray:
                encoded = self.query.encode(points.take(rows, axis=0), tickets.take(rows))
                return oracle.favour(encoded, keys.take(rows))

            return oracle.randomizer.respond(OnDemand(usable, favour), keys, coins)
        if not usable.all():
            points = np.where(usable[:, None], points, np.float32(0))
        return oracle.privatize(self.query.encode(points, tickets), usable, keys, coins)

    def randomize(self, asked: Sequence[Block], coins: Coins) -> Tally:
        """Stands in for these users' devices: each draws a report, and only the tally leaves."""
        points, tickets = asked[0].points, asked[0].tickets
        if len(asked) > 1:
            points = np.concatenate([block.points for block in asked])
            tickets = np.concatenate([block.tickets for block in asked])
        total, coins = self.oracle.empty(), replace(coins, untimed=True)
        for part in chunks(*points.shape):
            reports = self.respond(points[part], tickets[part], coins)
            total += self.oracle.tally(reports, self.keys(tickets[part]))
        return total

    def respond_blank(self, tickets: np.ndarray, coins: Coins) -> np.ndarray:
        """Uniformly random symbols, which say nothing of any point."""
        if not isinstance(self.oracle, SymbolOracle):
            raise TypeError("only a symbol can be drawn uniformly")
        return self.oracle.randomizer.respond_blank(self.keys(tickets), coins)

    def tally(self, reports: np.ndarray, tickets: np.ndarray) -> Tally:
        total = self.oracle.empty()
        for part in chunks(len(tickets), 1):
            total += self.oracle.tally(reports[part], self.keys(tickets[part]))
        return total


@dataclass(frozen=True, eq=False)
class Round:
    index: int  # from 0
    name: str
    questions: tuple[Question, ...]

    @property
    def slots(self) -> Slots:
        """The range that holds every user whom this round asks."""
        starts, stops = zip(*(question.slots for question in self.questions))
        return min(starts), max(stops)

    def randomize(self, block: Block, coins: Coins) -> Iterator[tuple[int, Tally]]:
        """Each question's tally of this block's users."""
        for number, asked in self.batches([block]):
            yield number, self.questions[number].randomize(asked, coins)

    def batches(self, blocks: Sequence[Block]) -> Iterator[tuple[int, list[Block]]]:
        """Each question's users among the blocks, with small parts gathered into a chunk."""
        for number, question in enumerate(self.questions):
            batch: list[Block] = []
            users = 0
            for asked in filter(len, (block.within(question.slots) for block in blocks)):
                if batch and users + len(asked) > _chunk_users(asked.points.shape[1]):
                    yield number, batch
                    batch, users = [], 0
                batch.append(asked)
                users += len(asked)
            if batch:
                yield number, batch

    def complete(self, tallies: Mapping[int, Tally]) -> list[Tally]:
        """A tally for every question, in order, including those that nobody answered."""
        return [
            tallies[number] if number in tallies else question.oracle.empty()
            for number, question in enumerate(self.questions)
        ]


def chunks(users: int, dimension: int) -> Iterator[slice]:
    """Equal parts, as a short last one would cost nearly as much as a whole."""
    step = math.ceil(users / math.ceil(users / _chunk_users(dimension))) if users else 1
    return (slice(start, start + step) for start in range(0, users, step))


def _chunk_users(dimension: int) -> int:
    return min(max(_CHUNK_VALUES // dimension, _CHUNK_USERS[0]), _CHUNK_USERS[1])
