"""A protocol's rounds as PTransforms. All of them expect bounded input in the global window."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam

from ldp_kmeans.mechanisms.block import Block, Slots
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.oracle import Tally
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.protocols.progress import Progress, advance, begin, cohorts
from ldp_kmeans.protocols.settings import Settings


class _WithSettings(beam.PTransform):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        if not isinstance(settings, Settings):
            raise TypeError("expected an ldp_kmeans.Settings")
        self._settings = settings

    def display_data(self) -> dict[str, Any]:
        names = ("k", "epsilon", "protocol", "objective", "accounting")
        return {name: str(getattr(self._settings, name)) for name in names}


class SplitCohorts(_WithSettings):
    """Enrolled users in; a list with each round's cohort out."""

    def expand(self, users: beam.PCollection) -> Any:
        planned = cohorts(protocol_for(self._settings))
        tags = {slots: f"slots_{slots[0]}_{slots[1]}" for slots in planned}
        split = users | "Split" >> beam.FlatMap(_split, tags, self._hand_on()).with_outputs(
            *tags.values()
        )
        return [split[tags[slots]] for slots in planned]

    def _hand_on(self) -> Callable[[Block], Block]:
        return lambda cohort: cohort


class FirstRound(_WithSettings):
    """Applied to the pipeline, gives the one-element progress that the first `RunRound` needs."""

    def expand(self, pipeline: Any) -> beam.PCollection:
        return pipeline | beam.Impulse() | "Begin" >> beam.Map(_begin, self._settings)


class RunRound(_WithSettings):
    """`(cohort, progress)` in; the next progress out.

    Raw points go no further than the first step, which draws each user's report.
    """

    def expand(self, inputs: Any) -> beam.PCollection:
        cohort, progress = inputs
        randomize = beam.FlatMap(
            _randomize, beam.pvalue.AsSingleton(progress), Coins(self._settings.seed)
        )
        tallies = cohort | "Randomize" >> randomize | "Tally" >> beam.CombinePerKey(AddTallies())
        return progress | "Update" >> beam.Map(
            _update, beam.pvalue.AsList(tallies), self._settings, self._listener()
        )

    def _listener(self) -> Callable[[Progress], None]:
        return lambda progress: None


class ToModel(_WithSettings):
    """The last round's progress in; one `Model` out. `unit` names what one user was."""

    def __init__(self, settings: Settings, *, unit: str = "row") -> None:
        super().__init__(settings)
        if unit not in ("row", "user-id"):
            raise ValueError('unit must be "row" or "user-id"')
        self._unit = unit

    def expand(self, progress: beam.PCollection) -> beam.PCollection:
        settings, unit = self._settings, self._unit
        return progress | "Model" >> beam.Map(lambda done: model_of(settings, done, unit))


class PrivateClusters(_WithSettings):
    """Enrolled users in; one `Model` out: every round of the protocol, in one graph."""

    def __init__(self, settings: Settings, *, unit: str = "row") -> None:
        super().__init__(settings)
        self._unit = unit

    def expand(self, users: beam.PCollection) -> beam.PCollection:
        settings = self._settings
        progress = users.pipeline | FirstRound(settings)
        for number, cohort in enumerate(users | self._split_cohorts(), 1):
            progress = (cohort, progress) | f"Round {number}" >> self._run_round()
        return progress | ToModel(settings, unit=self._unit)

    def _split_cohorts(self) -> SplitCohorts:
        return SplitCohorts(self._settings)

    def _run_round(self) -> RunRound:
        return RunRound(self._settings)


class AddTallies(beam.CombineFn):
    """Merges tallies. Runners lift it, so a worker sends one tally a question and not a block."""

    def create_accumulator(self) -> Tally | None:
        return None

    def add_input(self, total: Tally | None, tally: Tally | None) -> Tally | None:
        if total is None or tally is None:
            return total or tally
        return total + tally

    def merge_accumulators(self, totals: Iterable[Tally | None]) -> Tally | None:
        merged = None
        for total in totals:
            merged = self.add_input(merged, total)
        return merged

    def extract_output(self, total: Tally | None) -> Tally | None:
        return total


def _split(
    block: Block, tags: dict[Slots, str], hand_on: Callable[[Block], Block]
) -> Iterator[Any]:
    if not isinstance(block, Block):
        raise TypeError("apply Enroll to the points first")
    for slots, tag in tags.items():
        if len(cohort := block.within(slots)):
            yield beam.pvalue.TaggedOutput(tag, hand_on(cohort))


def _begin(_: bytes, settings: Settings) -> Progress:
    return begin(protocol_for(settings))


def _randomize(block: Block, progress: Progress, coins: Coins) -> Iterator[tuple[int, Tally]]:
    if progress.round is None:
        raise ValueError("the protocol has no more rounds")
    return progress.round.randomize(block, coins)


def _update(
    progress: Progress,
    tallies: list[tuple[int, Tally]],
    settings: Settings,
    tell: Callable[[Progress], None],
) -> Progress:
    following = advance(protocol_for(settings), progress, dict(tallies))
    tell(following)
    return following
