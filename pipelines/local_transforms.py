"""The public transforms, with the shortcuts that a job in the launcher's own process can take."""

from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.oracle import Tally, add_tallies
from ldp_kmeans.pipelines.local import Link, on_its_own
from ldp_kmeans.protocols.keyed import KeyedProgress
from ldp_kmeans.protocols.progress import Progress
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.tables.threads import in_threads
from ldp_kmeans.transforms.rounds import PrivateClusters, RunRound, SplitCohorts, WithSettings

_MOST_WAITING = 1 << 24  # coordinates; a thread idles each time that they are worked off


class LinkedClusters(PrivateClusters):
    """Keeps waiting cohorts out of the runner's memory, and tells the launcher of each round."""

    def __init__(self, settings: Settings, unit: str, link: Link) -> None:
        super().__init__(settings, unit=unit)
        self._link = link

    def _split_cohorts(self) -> SplitCohorts:
        return _ParkCohorts(self._settings, self._link)

    def _run_round(self) -> RunRound:
        return _RunAndTell(self._settings, self._link)


class _Linked(WithSettings):
    def __init__(self, settings: Settings, link: Link) -> None:
        super().__init__(settings)
        self._link = link


class _ParkCohorts(_Linked, SplitCohorts):
    def _hand_on(self) -> Callable[[Block], Block]:
        return self._link.park


class _RunAndTell(_Linked, RunRound):
    def _listener(self) -> Callable[[Progress], None]:
        return self._link.tell

    def _randomizer(self, runs: beam.pvalue.AsDict, coins: Coins) -> beam.PTransform:
        if not self._link.token:
            return super()._randomizer(runs, coins)
        return beam.ParDo(_RandomizeInThreads(coins), runs)


class _RandomizeInThreads(beam.DoFn):
    """For one run in the global window. The local runner alone would leave the other cores idle."""

    def __init__(self, coins: Coins) -> None:
        self._coins = coins

    def start_bundle(self) -> None:
        self._waiting: list[Block] = []
        self._coordinates = 0

    def process(self, users: tuple[int, Block], runs: dict[int, KeyedProgress]) -> Iterator[Any]:
        key, block = users
        self._asking = runs[key].progress.round
        self._waiting.append(on_its_own(block))
        self._coordinates += block.points.size
        if self._coordinates >= _MOST_WAITING:
            yield from self._tallies()

    def finish_bundle(self) -> Iterator[Any]:
        if self._waiting:
            yield from map(GlobalWindows.windowed_value, self._tallies())

    def _tallies(self) -> list[tuple[tuple[int, int], Tally]]:
        asking, blocks = self._asking, self._waiting
        self._waiting, self._coordinates = [], 0
        assert asking is not None

        def drawn(batch: tuple[int, list[Block]]) -> tuple[int, Tally]:
            return batch[0], asking.questions[batch[0]].randomize(batch[1], self._coins)

        totals = add_tallies(in_threads(drawn, asking.batches(blocks)))
        return [((0, number), tally) for number, tally in totals.items()]
