"""The state directory of `nightly`: a ledger, and a result folder for each date.

A night is published in three steps, each of which any job can repeat with the same effect: its
model is fixed by `write_once`, its cluster ids by the ledger, and the files follow from the two.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.night_files import CHANGES, OUTCOME, Charge, Finish, Outcome
from ldp_kmeans.server import results
from ldp_kmeans.server.cluster_ids import changes_between, with_stable_ids
from ldp_kmeans.server.ledger import Ledger, damaged
from ldp_kmeans.server.results import load_model
from ldp_kmeans.storage import write_once

CHANGES_FILE = "changes.json"
_OUTCOME_FILE = "_outcome.json"
_REPORT = re.compile(r"(\d{4}-\d\d-\d\d)/" + re.escape(results.REPORT_FILE))


@dataclass(frozen=True)
class Nights:
    path: str

    def folder(self, date: str) -> str:
        return storage.join(self.path, date)

    def ledger(self) -> Ledger:
        """The ledger, checked against the results: a chain cannot show that its end is lost."""
        published = [_REPORT.fullmatch(entry.name) for entry in storage.list_files(self.path)]
        ledger = Ledger(storage.join(self.path, "ledger"))
        for found in published:
            if found and found[1] not in ledger.finished:
                raise damaged(f"{self.folder(found[1])} holds a result that the ledger lacks")
        return ledger

    def before(self, date: str, ledger: Ledger) -> str | None:
        """The latest earlier night whose results are there."""
        return self._first_kept(sorted((d for d in ledger.finished if d < date), reverse=True))

    def publish(
        self, charge: Charge, settings: Settings, renderers: results.Renderers, model: Model
    ) -> None:
        """Makes `model` the result of the charge's date, unless another came first."""
        ledger = self.ledger()
        if charge not in ledger.charges:
            raise InputError(
                f"{self.path}: the worker finds no charge for this job there, so it publishes "
                "nothing; --state must be storage that the launcher and all workers share"
            )
        if charge.date not in ledger.finished:
            outcome = OUTCOME.dumps(Outcome(charge.attempt, settings, model))
            write_once(self._outcome_file(charge.date), outcome)
        self.complete(charge.date, ledger, renderers)

    def is_decided(self, date: str, ledger: Ledger) -> bool:
        """Whether the date has its model, so that no one need be asked again."""
        return date in ledger.finished or storage.exists(self._outcome_file(date))

    def complete(self, date: str, ledger: Ledger, renderers: results.Renderers) -> bool:
        """Writes what a decided night still lacks. Returns whether there was anything."""
        path, folder = self._outcome_file(date), self.folder(date)
        if results.is_finished(folder) or not storage.exists(path):
            return False
        outcome = OUTCOME.loads(storage.read(path), path)
        ledger.catch_up()
        if all(charge.attempt != outcome.attempt for charge in ledger.charges):
            raise damaged(f"{folder} holds a result that the ledger lacks")
        finish = ledger.finish(date, lambda: self._track(date, outcome.model, ledger))
        model = replace(outcome.model, cluster_ids=np.array(finish.cluster_ids))
        changes = CHANGES.dumps(finish)
        results.write_results(
            folder, model, outcome.settings, {**renderers, CHANGES_FILE: lambda _: changes}
        )
        return True

    def _track(self, date: str, model: Model, ledger: Ledger) -> Finish:
        before = self.before(date, ledger)
        after = self._first_kept(sorted(d for d in ledger.finished if d > date))
        earlier, later = (load_model(self.folder(d)) if d else None for d in (before, after))
        model = with_stable_ids(model, earlier, ledger.unused_id, later)
        ids = tuple(model.cluster_ids.tolist())
        return Finish(date, before, ids, changes_between(earlier, model))

    def _first_kept(self, dates: Iterable[str]) -> str | None:
        return next((date for date in dates if results.is_finished(self.folder(date))), None)

    def _outcome_file(self, date: str) -> str:
        return storage.join(self.folder(date), _OUTCOME_FILE)
