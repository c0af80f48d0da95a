"""The driver that is a plain loop: for the estimator, tests and benchmarks."""

from collections.abc import Iterator, Sequence

import numpy as np

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.oracle import add_tallies
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.protocols.progress import Progress, advance, begin
from ldp_kmeans.protocols.protocol import Protocol

_BLOCK_USERS = 1 << 19  # sorting more at once leaves the cache; fewer make the questions small


def run_on_points(protocol: Protocol, points: np.ndarray) -> Progress:
    """Runs every round over points that are already in the unit ball, one for each user."""
    return run_on_blocks(protocol, enroll(points, protocol.settings.seed))


def run_on_blocks(protocol: Protocol, blocks: Sequence[Block]) -> Progress:
    *_, finished = each_progress(protocol, blocks)
    return finished


def enroll(points: np.ndarray, seed: int | None) -> list[Block]:
    tickets = TicketKey.new(seed).tickets(np.arange(len(points)))
    parts = (slice(start, start + _BLOCK_USERS) for start in range(0, len(points), _BLOCK_USERS))
    return [Block.of(points[part], tickets[part]) for part in parts]


def each_progress(protocol: Protocol, blocks: Sequence[Block]) -> Iterator[Progress]:
    """Where the run stands before its first round, and after each."""
    coins = Coins(protocol.settings.seed)
    yield (progress := begin(protocol))
    while progress.round is not None:
        asked = progress.round
        tallies = add_tallies(pair for block in blocks for pair in asked.randomize(block, coins))
        yield (progress := advance(protocol, progress, tallies))
