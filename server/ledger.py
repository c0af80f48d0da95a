"""The nightly ledger: an append-only chain of what was spent and what was published.

Entry n is decided on entries 0 to n - 1 and written once. Of two jobs that race for it, the loser
reads the winner's entry and decides again, so no decision rests on a stale balance.
"""

import hashlib
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.guarantee import TooFewUsers
from ldp_kmeans.schemas.night_files import LEDGER_ENTRY, Charge, Finish, LedgerEntry, Loss, Recount
from ldp_kmeans.schemas.night_reports import Reason
from ldp_kmeans.server import budgets
from ldp_kmeans.server.refusals import RefusedNight

_UNSEALED = "0" * 64
_NAME = re.compile(r"(\d{6,})\.json")
_READERS = 8  # a year's entries would take an object store half a minute, one after the other


class Ledger:
    """The chain in `folder`, as far as it has been read."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.charges: list[Charge] = []  # each with the users of its recount, if it has one
        self.finishes: list[Finish] = []
        self.finished: dict[str, Finish] = {}  # each date's latest, of its good ones if any
        self._length, self._checksum = 0, ""
        self.catch_up()

    def catch_up(self) -> None:
        """Reads the entries that have been added since."""
        names = (_NAME.fullmatch(entry.name) for entry in storage.list_files(self.folder))
        # A listing may miss an entry that another job adds while it is made, so all are asked for.
        last = max((int(name[1]) for name in names if name), default=-1)
        with ThreadPoolExecutor(_READERS) as readers:
            while self._length <= last:
                batch = range(self._length, last + 1)[: 8 * _READERS]
                try:
                    for content in readers.map(storage.read, map(self._path, batch)):
                        self._accept(content)
                except storage.MissingFile as error:
                    raise damaged(f"{error.filename} is missing") from None

    @property
    def spent(self) -> Loss:
        """The most that any one user can have lost."""
        return budgets.local_loss(self.charges)

    @property
    def unused_id(self) -> int:
        return 1 + max([-1, *(max(finish.cluster_ids) for finish in self.finishes)])

    def times_finished(self, date: str) -> int:
        return sum(finish.date == date for finish in self.finishes)

    def finish_of(self, date: str, redo: int) -> Finish | None:
        return next((one for one in self.finishes if (one.date, one.redo) == (date, redo)), None)

    def charge_of(self, attempt: str) -> Charge | None:
        return next((charge for charge in self.charges if charge.attempt == attempt), None)

    def check_local(self, charge: Charge, may_raise_budget: bool = False) -> Charge:
        """The part of `check` that needs no number of users."""
        charge = budgets.with_standing_budgets(charge, self.charges)
        if self.charges:
            _check_continuity(self.charges[-1], charge, may_raise_budget)
        budgets.check_local([*self.charges, charge])
        return charge

    def check(self, charge: Charge, may_raise_budget: bool = False) -> Charge:
        """The charge as it would be added now. Raises InputError if it could not be."""
        charge = self.check_local(charge, may_raise_budget)
        budgets.check_central([*self.charges, charge])
        return charge

    def charge(self, charge: Charge, may_raise_budget: bool = False) -> bool:
        """Records the spending. Returns False, and spends nothing, if the night has finished."""
        while not self.charge_of(charge.attempt):
            if self.finish_of(charge.date, charge.redo):
                return False
            self._propose(LedgerEntry(_UNSEALED, charge=self.check(charge, may_raise_budget)))
        return True

    def recount(self, attempt: str, users: int) -> None:
        """Counts the attempt at the users who really reported, before anything is published.

        Raises TooFewUsers, and records nothing, if so few would pass the central budget.
        """
        while (charge := self.charge_of(attempt)) and charge.users not in (None, users):
            recount = Recount(attempt, users)
            if not budgets.fits_central(_recounted(self.charges, recount)):
                raise TooFewUsers(
                    f"{users:,} users reported where {charge.users:,} were charged for, which "
                    "would pass the central budget; nothing was published. State no more users "
                    "than there are"
                )
            self._propose(LedgerEntry(_UNSEALED, recount=recount))

    def finish(self, date: str, redo: int, decide: Callable[[], Finish]) -> Finish:
        """The night's one `Finish`. `decide` is asked again whenever another job gets in first."""
        while not (finish := self.finish_of(date, redo)):
            self._propose(LedgerEntry(_UNSEALED, finish=decide()))
        return finish

    def _path(self, number: int) -> str:
        return storage.join(self.folder, f"{number:06d}.json")

    @property
    def _next_path(self) -> str:
        return self._path(self._length)

    def _propose(self, entry: LedgerEntry) -> None:
        unsealed = LEDGER_ENTRY.dumps(entry)
        sealed = unsealed.replace(_UNSEALED.encode(), self._checksum_of(unsealed).encode(), 1)
        self._accept(storage.write_once(self._next_path, sealed))

    def _accept(self, content: bytes) -> None:
        try:
            entry = LEDGER_ENTRY.loads(content, self._next_path)
        except InputError as error:
            raise damaged(str(error)) from None
        unsealed = content.replace(entry.checksum.encode(errors="replace"), _UNSEALED.encode(), 1)
        if entry.checksum != self._checksum_of(unsealed):
            raise damaged(f"{self._next_path} was changed, or belongs to another ledger")
        if entry.charge:
            self.charges.append(entry.charge)
        if entry.recount:
            self.charges = _recounted(self.charges, entry.recount)
        if finish := entry.finish:
            self.finishes.append(finish)
            standing = self.finished.get(finish.date)
            if not finish.set_aside or not standing or standing.set_aside:
                self.finished[finish.date] = finish
        self._length, self._checksum = self._length + 1, entry.checksum

    def _checksum_of(self, unsealed: bytes) -> str:
        return hashlib.sha256(self._checksum.encode() + unsealed).hexdigest()


def damaged(what: str) -> RefusedNight:
    message = f"{what}; no night runs until the ledger is whole and readable"
    return RefusedNight(message, Reason.DAMAGED_LEDGER)


def _recounted(charges: list[Charge], recount: Recount) -> list[Charge]:
    return [
        replace(charge, users=recount.users) if charge.attempt == recount.attempt else charge
        for charge in charges
    ]


def _check_continuity(last: Charge, charge: Charge, may_raise_budget: bool) -> None:
    if last.private != charge.private:
        held = "private nights" if last.private else "nights with --seed, which are not private"
        raise InputError(f"this --state holds {held}; keep seeded and private nights apart")
    if (last.user_id is None) != (charge.user_id is None):
        held = "each row as a user" if last.user_id is None else f"by --user-id {last.user_id}"
        raise InputError(
            f"this ledger counts {held}; losses for each row and for each user id do not add up"
        )
    for old, new in ((last.budget, charge.budget), (last.central_budget, charge.central_budget)):
        raised = old and new and (new.epsilon > old.epsilon or (new.delta or 0) > (old.delta or 0))
        if raised and not may_raise_budget:
            raise InputError(
                f"the ledger's budget is {old}; to raise it to {new} on purpose, "
                f"add --raise-budget-on {charge.date}"
            )
