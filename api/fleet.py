"""Many devices at once, played from a table through the client's own steps. For trials."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ldp_kmeans import storage
from ldp_kmeans.answering import answer
from ldp_kmeans.fleet_memory import FleetMemory
from ldp_kmeans.fleet_tickets import enrolled
from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.coins import Coins, derive_seed
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.schemas.reports import encode_each, read_file
from ldp_kmeans.server.kafka import KafkaTopic
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.tables.users import Roster, RowCounts

_REPORTS_PER_FILE = 250_000
_CHANCE_BITS = 24


class Played(NamedTuple):
    answered: int  # devices that drew their report now
    repeated: int  # devices that had drawn one for this round before


def play_devices(
    run: RunDirectory,
    published: Parameters,
    roster: Roster,
    *,
    dropout: float = 0.0,
    turnout: float = 1.0,
    topic: KafkaTopic | None = None,
    tell: Callable[[RowCounts], None] = lambda counts: None,
) -> Played:
    """Answers a round. A device draws one report in a run, and delivers it again if need be.

    A device that drops out does so for the whole run. Each of the others sees this round with
    the chance `turnout`.
    """
    roster, seed = enrolled(run, roster)
    round_seed = derive_seed(seed, f"seen in round {published.round.index}")

    def draw() -> Iterator[np.ndarray]:
        coins = Coins(run.settings.seed)
        for block in roster.blocks(tell, published.round.slots):
            seen = ~_by_chance(dropout, seed, block.tickets)
            seen &= _by_chance(turnout, round_seed, block.tickets)
            yield answer(published, block.points[seen], block.tickets[seen], coins)

    memory, answered, repeated = FleetMemory(run, published.round.index), 0, 0
    for reports in _in_files(draw()):
        new, old = memory.remember(reports)
        answered, repeated = answered + new, repeated + old
    for file in memory.to_deliver:
        _deliver(file, run, topic)
    return Played(answered, repeated)


def _by_chance(chance: float, seed: int, tickets: np.ndarray) -> np.ndarray:
    return public.bits(public.keys_for(seed, tickets), 0, _CHANCE_BITS) < chance * 2**_CHANCE_BITS


def _deliver(file: str, run: RunDirectory, topic: KafkaTopic | None) -> None:
    if topic:
        with storage.open_file(file) as stream:
            topic.send(encode_each(read_file(stream)))
        return
    delivered = storage.join(run.reports_folder, file.rpartition("/")[2])
    if not storage.exists(delivered):
        storage.write(delivered, storage.read(file))


def _in_files(batches: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    held: list[np.ndarray] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= _REPORTS_PER_FILE:
            yield np.concatenate(held)
            held = []
    if sum(map(len, held)):
        yield np.concatenate(held)
