"""The state directory of `nightly`: a ledger, and a result folder for each date.

A night is published in three steps, each of which any job can repeat with the same effect: its
model is fixed by `write_once`, its cluster ids by the ledger, and the files follow from the two.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.night_files import CHANGES, OUTCOME, Charge, Finish, Outcome
from ldp_kmeans.schemas.night_reports import Reason
from ldp_kmeans.server import results
from ldp_kmeans.server.cluster_changes import changes_between
from ldp_kmeans.server.cluster_ids import with_stable_ids
from ldp_kmeans.server.ledger import Ledger, damaged

CHANGES_FILE = "changes.json"
_SET_ASIDE_FOLDER = "set-aside"
_REPORT = re.compile(r"(\d{4}-\d\d-\d\d)/" + re.escape(results.REPORT_FILE))
_REMEMBERED_NIGHTS = 30  # for so long, a cluster that has vanished can get its id back
# A protocol picks the fullest of very many cells, so noise alone can fill one to 5 standard errors.
_SURE_ERRORS = 7


class Result(NamedTuple):
    date: str
    model: Model


@dataclass(frozen=True)
class Nights:
    path: str

    def folder(self, date: str) -> str:
        return storage.join(self.path, date)

    def folder_of(self, finish: Finish) -> str:
        """A bad night's files stay out of the place where programs wait for good ones."""
        folder = self.folder(finish.date)
        return storage.join(folder, _SET_ASIDE_FOLDER) if finish.set_aside else folder

    def ledger(self) -> Ledger:
        """The ledger, checked against the results: a chain cannot show that its end is lost."""
        published = [_REPORT.fullmatch(entry.name) for entry in storage.list_files(self.path)]
        ledger = Ledger(storage.join(self.path, "ledger"))
        for found in published:
            if found and found[1] not in ledger.finished:
                raise damaged(f"{self.folder(found[1])} holds a result that the ledger lacks")
        return ledger

    def before(self, date: str, ledger: Ledger) -> Result | None:
        """The latest earlier night that is good, and whose result is still there."""
        return next(self._results(_good_nights_before(date, ledger), ledger), None)

    def publish(
        self, charge: Charge, settings: Settings, renderers: results.Renderers, model: Model
    ) -> None:
        """Makes `model` the result of the charge's night, unless another came first."""
        ledger = self.ledger()
        if not ledger.charge_of(charge.attempt):
            raise InputError(
                f"{self.path}: the worker finds no charge for this job there, so it publishes "
                "nothing; --state must be storage that the launcher and all workers share"
            )
        if not ledger.finish_of(charge.date, charge.redo):
            ledger.recount(charge.attempt, model.users)
            outcome = OUTCOME.dumps(Outcome(charge.attempt, settings, model))
            storage.write_once(self._outcome_file(charge.date, charge.redo), outcome)
        self.complete(charge.date, ledger, renderers)

    def complete(self, date: str, ledger: Ledger, renderers: results.Renderers) -> bool:
        """Records and writes what a date that has its model lacks. Returns whether it did."""
        redo = ledger.times_finished(date)
        if outcome := self._outcome(date, redo):
            ledger.catch_up()
            charge = ledger.charge_of(outcome.attempt)
            if charge is None:
                raise damaged(f"{self.folder(date)} holds a result that the ledger lacks")
            ledger.finish(date, redo, lambda: self._judge(charge, outcome.model, ledger))
        due = [finish for finish in _shown(date, ledger) if not self._is_written(finish)]
        wrote = False
        while due:
            for finish in due:
                wrote |= self._write(finish, renderers)
            known = _shown(date, ledger)
            ledger.catch_up()  # a redo may have overtaken this job, and had its files overwritten
            due = [finish for finish in _shown(date, ledger) if finish not in known]
        return wrote

    def _is_written(self, finish: Finish) -> bool:
        folder = self.folder_of(finish)
        if not results.is_finished(folder):
            return False
        changes = storage.join(folder, CHANGES_FILE)
        return not finish.redo or (
            storage.exists(changes) and storage.read(changes) == CHANGES.dumps(finish)
        )

    def _write(self, finish: Finish, renderers: results.Renderers) -> bool:
        outcome = self._outcome(finish.date, finish.redo)
        if outcome is None:  # the date's folder was deleted
            return False
        renderers = {**renderers, CHANGES_FILE: lambda _: CHANGES.dumps(finish)}
        model = _with_ids(outcome.model, finish)
        results.write_results(self.folder_of(finish), model, outcome.settings, renderers)
        return True

    def _judge(self, charge: Charge, model: Model, ledger: Ledger) -> Finish:
        date = charge.date
        if model.users < charge.min_users or found_nothing(model):
            why = Reason.TOO_FEW_USERS if model.users < charge.min_users else Reason.FOUND_NOTHING
            no_ids = tuple(range(-1, -1 - len(model.centers), -1))
            return Finish(date, None, no_ids, (), charge.redo, why.value)

        past, before = _good_nights_before(date, ledger), self.before(date, ledger)
        # A night that is redone, or backfilled, may find that its clusters have been named.
        own_and_later = [one for one in _good_nights(ledger) if one.date >= date]
        neighbours = islice(self._results(own_and_later, ledger), 1 + bool(charge.redo))
        recent = [one for one in past if before and one.date <= before.date][:_REMEMBERED_NIGHTS]
        older = self._results(_last_sightings(recent)[1:], ledger)
        earlier = before.model if before else None
        model = with_stable_ids(
            model,
            earlier,
            ledger.unused_id,
            [result.model for result in neighbours],
            [result.model for result in older],
        )
        seen = {cluster for finish in past for cluster in finish.cluster_ids}
        ids, changes = tuple(model.cluster_ids.tolist()), changes_between(earlier, model, seen)
        return Finish(date, before.date if before else None, ids, changes, charge.redo)

    def _results(self, finishes: Iterable[Finish], ledger: Ledger) -> Iterator[Result]:
        """Those that are still there. A rival's files may not be yet, but its outcome is."""
        for finish in finishes:
            if outcome := self._outcome(finish.date, finish.redo):
                model = _with_ids(outcome.model, finish)
            elif results.is_finished(self.folder(finish.date)):
                model = results.load_model(self.folder(finish.date))
            else:
                continue
            # The first release let a seeded start into a private ledger, and passed bad nights.
            spoiled = ledger.charges[-1].private and not model.guarantee.private
            if not spoiled and not found_nothing(model):
                yield Result(finish.date, model)

    def _outcome(self, date: str, redo: int) -> Outcome | None:
        path = self._outcome_file(date, redo)
        try:
            return OUTCOME.loads(storage.read(path), path)
        except storage.MissingFile:
            return None

    def _outcome_file(self, date: str, redo: int) -> str:
        return storage.join(self.folder(date), f"_outcome-{redo}.json" if redo else "_outcome.json")


def found_nothing(model: Model) -> bool:
    """Whether its clusters hold a minority of the users, and noise could have made up each."""
    found = model.sizes > 0
    sure = model.sizes[found] > _SURE_ERRORS * np.nan_to_num(model.size_errors[found])
    return bool(model.sizes.sum() <= model.users / 2 and not sure.any())


def _with_ids(model: Model, finish: Finish) -> Model:
    return replace(model, cluster_ids=np.array(finish.cluster_ids))


def _shown(date: str, ledger: Ledger) -> list[Finish]:
    """The date's finishes that have files: its latest good one, and its latest bad one."""
    return [*{not one.set_aside: one for one in ledger.finishes if one.date == date}.values()]


def _good_nights(ledger: Ledger) -> list[Finish]:
    return [finish for _, finish in sorted(ledger.finished.items()) if not finish.set_aside]


def _good_nights_before(date: str, ledger: Ledger) -> list[Finish]:
    """The latest first."""
    return [finish for finish in reversed(_good_nights(ledger)) if finish.date < date]


def _last_sightings(latest_first: list[Finish]) -> list[Finish]:
    """The first, and each that has a cluster which none before it has."""
    seen: set[int] = set()
    sightings = []
    for finish in latest_first:
        if unseen := {cluster for cluster in finish.cluster_ids if cluster >= 0} - seen:
            sightings.append(finish)
            seen |= unseen
    return sightings
