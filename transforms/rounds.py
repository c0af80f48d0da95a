"""A protocol's rounds as PTransforms. Each window, and each key in it, has a run of its own.

Cohorts and progress are pairs that begin with the place of their key, which is 0 without keys.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.transforms import window

from ldp_kmeans.mechanisms.block import Block, Slots
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.oracle import Tally
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.keyed import KeyedProgress
from ldp_kmeans.protocols.progress import Progress, cohorts
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.transforms.enroll import EnrollPerKey, check_enrolment


class WithSettings(beam.PTransform):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        if not isinstance(settings, Settings):
            raise TypeError("expected an ldp_kmeans.Settings")
        self._settings = settings
        self._light_settings = replace(settings, public=None)  # the progress has the sample

    def display_data(self) -> dict[str, Any]:
        names = ("k", "epsilon", "protocol", "objective", "accounting")
        return {name: str(getattr(self._settings, name)) for name in names}


class SplitCohorts(WithSettings):
    """Enrolled users in; a list with each round's cohort out."""

    def expand(self, users: beam.PCollection) -> Any:
        check_enrolment(users, self._settings.domain)
        planned = cohorts(protocol_for(self._settings))
        tags = {slots: f"slots_{slots[0]}_{slots[1]}" for slots in planned}
        split = users | "Split" >> beam.FlatMap(_split, tags, self._hand_on()).with_outputs(
            *tags.values()
        )
        return [split[tags[slots]] for slots in planned]

    def _hand_on(self) -> Callable[[Block], Block]:
        return lambda cohort: cohort


class FirstRound(WithSettings):
    """Gives the progress that the first `RunRound` needs.

    Apply it to the pipeline, or to the enrolled users for one progress in each of their windows.
    """

    def expand(self, source: Any) -> beam.PCollection:
        return source | "Windows" >> _EachWindow() | "Begin" >> beam.Map(_begin, self._settings)


class _EachWindow(beam.PTransform):
    """One None in each window that holds an element, and in the global window even if none does."""

    def expand(self, source: Any) -> beam.PCollection:
        if isinstance(source, beam.PCollection) and not _is_global(source):
            marks = source | "Mark" >> beam.Map(lambda _: (0, True)) | beam.CombinePerKey(any)
        else:
            marks = source.pipeline | beam.Impulse()
        return marks | "None" >> beam.Map(lambda _: None)


class RunRound(WithSettings):
    """`(cohort, progress)` in; the next progress out.

    Raw points go no further than the first step, which draws each user's report.
    """

    def expand(self, inputs: Any) -> beam.PCollection:
        cohort, progress = inputs
        check_enrolment(cohort, self._settings.domain)
        if cohort.windowing.windowfn != progress.windowing.windowfn:
            raise InputError("the users are in windows; apply FirstRound to them, not the pipeline")
        randomize = self._randomizer(beam.pvalue.AsDict(progress), Coins(self._settings.seed))
        tallies = cohort | "Randomize" >> randomize | "Tally" >> beam.CombinePerKey(AddTallies())
        return progress | "Update" >> beam.Map(
            _update, beam.pvalue.AsList(tallies), self._light_settings, self._listener()
        )

    def _randomizer(self, runs: beam.pvalue.AsDict, coins: Coins) -> beam.PTransform:
        return beam.FlatMap(_randomize, runs, coins)

    def _listener(self) -> Callable[[Progress], None]:
        return lambda progress: None


class ToModel(WithSettings):
    """The last progress in; a `Model` for each window out. `unit` names what one user was."""

    def __init__(self, settings: Settings, *, unit: str = "row") -> None:
        super().__init__(settings)
        self._unit = _checked(unit)

    def expand(self, progress: beam.PCollection) -> beam.PCollection:
        settings, unit = self._light_settings, self._unit
        return progress | "Model" >> beam.MapTuple(lambda _, run: run.model(settings, unit))


class PrivateClusters(WithSettings):
    """Enrolled users in; a `Model` for each window out: every round, in one graph."""

    def __init__(self, settings: Settings, *, unit: str = "row") -> None:
        super().__init__(settings)
        self._unit = _checked(unit)

    def expand(self, users: beam.PCollection) -> beam.PCollection:
        progress = self._run_rounds(users, users | FirstRound(self._settings))
        return progress | ToModel(self._settings, unit=self._unit)

    def _run_rounds(self, users: beam.PCollection, progress: beam.PCollection) -> beam.PCollection:
        for number, cohort in enumerate(users | self._split_cohorts(), 1):
            progress = (cohort, progress) | f"Round {number}" >> self._run_round()
        return progress

    def _split_cohorts(self) -> SplitCohorts:
        return SplitCohorts(self._settings)

    def _run_round(self) -> RunRound:
        return RunRound(self._settings)


class PrivateClustersPerKey(PrivateClusters):
    """`(key, points)` in; `(key, Model)` out, for each of the public `keys` in each window.

    It enrolls the points itself. A listed key gets a model even if no user has it, and points
    with any other key are left out, so that the output's keys tell nothing.
    """

    def __init__(self, settings: Settings, *, keys: Iterable[Hashable], unit: str = "row") -> None:
        super().__init__(settings, unit=unit)
        if isinstance(keys, str | bytes | beam.PCollection):
            raise TypeError("keys must be a list that is fixed beforehand, not read from the data")
        self._keys = tuple(keys)
        if not 0 < len(self._keys) == len(set(self._keys)):
            raise InputError("keys must name at least one key, and none twice")

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        settings, keys, unit = self._light_settings, self._keys, self._unit
        users = pairs | "Enroll" >> EnrollPerKey(settings.domain, keys)
        progress = (
            pairs
            | "Windows" >> _EachWindow()
            | "Keys" >> beam.FlatMap(lambda _: range(len(keys)))
            | "Spread" >> beam.Reshuffle()
            | "Begin" >> beam.Map(_begin, self._settings)
        )
        return self._run_rounds(users, progress) | "Models" >> beam.MapTuple(
            lambda place, run: (keys[place], run.model(settings, unit))
        )


@beam.typehints.with_output_types(Any)  # or Beam reads bytecode to guess it, in every round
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


def _checked(unit: str) -> str:
    if unit not in ("row", "user-id"):
        raise ValueError('unit must be "row" or "user-id"')
    return unit


def _is_global(elements: beam.PCollection) -> bool:
    return isinstance(elements.windowing.windowfn, window.GlobalWindows)


def _keyed(users: Any) -> tuple[int, Block]:
    key, block = users if isinstance(users, tuple) and len(users) == 2 else (0, users)
    if not isinstance(block, Block):
        raise TypeError("apply Enroll to the points first")
    return key, block


def _split(users: Any, tags: dict[Slots, str], hand_on: Callable[[Block], Block]) -> Iterator[Any]:
    key, block = _keyed(users)
    for slots, tag in tags.items():
        if len(cohort := block.within(slots)):
            yield beam.pvalue.TaggedOutput(tag, (key, hand_on(cohort)))


def _begin(
    key: int | None, settings: Settings, span: Any = beam.DoFn.WindowParam
) -> tuple[int, KeyedProgress]:
    alone = key is None and isinstance(span, window.GlobalWindow)
    return key or 0, KeyedProgress.begin(settings, "" if alone else f"{key} {span.end.micros}")


def _randomize(
    users: Any, runs: dict[int, KeyedProgress], coins: Coins
) -> Iterator[tuple[tuple[int, int], Tally]]:
    key, block = _keyed(users)
    asking = runs[key].progress.round
    if asking is None:
        raise ValueError("the protocol has no more rounds")
    return (((key, question), tally) for question, tally in asking.randomize(block, coins))


def _update(
    keyed: tuple[int, KeyedProgress],
    tallies: list[tuple[tuple[int, int], Tally]],
    settings: Settings,
    tell: Callable[[Progress], None],
) -> tuple[int, KeyedProgress]:
    key, run = keyed
    own = {question: tally for (owner, question), tally in tallies if owner == key}
    following = run.advance(settings, own)
    tell(following.progress)
    return key, following
