"""The nightly ledger: an append-only chain of what was spent and what was published.

Entry n is decided on entries 0 to n - 1 and written once. Of two jobs that race for it, the loser
reads the winner's entry and decides again, so no decision rests on a stale balance.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction

from ldp_kmeans import storage
from ldp_kmeans.mechanisms import budget
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.night_files import LEDGER_ENTRY, Charge, Finish, LedgerEntry, Loss
from ldp_kmeans.storage import write_once

_UNSEALED = "0" * 64
_NAME = re.compile(r"(\d{6,})\.json")


class Ledger:
    """The chain in `folder`, as far as it has been read."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.charges: list[Charge] = []
        self.finished: dict[str, Finish] = {}
        self._length, self._checksum = 0, ""
        self.catch_up()

    def catch_up(self) -> None:
        """Reads the entries that have been added since."""
        names = (_NAME.fullmatch(entry.name) for entry in storage.list_files(self.folder))
        listed = {int(name[1]) for name in names if name}
        for number in range(self._length, max(listed, default=-1) + 1):
            # A listing may miss an entry that another job adds while it is made.
            if number not in listed and not storage.exists(self._next_path):
                raise damaged(f"{self._next_path} is missing")
            self._accept(storage.read(self._next_path))

    @property
    def spent(self) -> Loss:
        """The most that any one user can have lost."""
        return Loss(*map(float, _worst_loss(self.charges)))

    @property
    def unused_id(self) -> int:
        return 1 + max([-1, *(max(finish.cluster_ids) for finish in self.finished.values())])

    def check(self, charge: Charge, may_raise_budget: bool = False) -> None:
        """Raises InputError unless `charge` could be added now."""
        if self.charges:
            _check_continuity(self.charges[-1], charge, may_raise_budget)
        epsilon, delta = _worst_loss([*self.charges, charge])
        allowed = charge.budget
        if epsilon > budget.spent([allowed.epsilon]) or delta > budget.spent([allowed.delta]):
            raise InputError(
                f"{charge.date} would take a user to {Loss(float(epsilon), float(delta))}, past "
                f"the budget of {allowed}; no one was asked"
            )

    def charge(self, charge: Charge, may_raise_budget: bool = False) -> bool:
        """Records the spending. Returns False, and spends nothing, if the date has finished."""
        while charge not in self.charges:
            if charge.date in self.finished:
                return False
            self.check(charge, may_raise_budget)
            self._propose(LedgerEntry(_UNSEALED, charge=charge))
        return True

    def finish(self, date: str, decide: Callable[[], Finish]) -> Finish:
        """The date's one `Finish`. `decide` is asked again whenever another job gets in first."""
        while date not in self.finished:
            self._propose(LedgerEntry(_UNSEALED, finish=decide()))
        return self.finished[date]

    @property
    def _next_path(self) -> str:
        return storage.join(self.folder, f"{self._length:06d}.json")

    def _propose(self, entry: LedgerEntry) -> None:
        unsealed = LEDGER_ENTRY.dumps(entry)
        sealed = unsealed.replace(_UNSEALED.encode(), self._checksum_of(unsealed).encode(), 1)
        self._accept(write_once(self._next_path, sealed))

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
        if entry.finish:
            self.finished[entry.finish.date] = entry.finish
        self._length, self._checksum = self._length + 1, entry.checksum

    def _checksum_of(self, unsealed: bytes) -> str:
        return hashlib.sha256(self._checksum.encode() + unsealed).hexdigest()


def damaged(reason: str) -> InputError:
    return InputError(f"{reason}; no night runs until the ledger is whole and readable")


def _worst_loss(charges: Iterable[Charge]) -> tuple[Fraction, Fraction]:
    """Epsilon and delta for a user who is in the costliest group of every rotation ever used."""
    rotations: dict[tuple[str | None, int], dict[int, list[Loss]]] = defaultdict(dict)
    for charge in charges:
        rotations[charge.user_id, charge.groups].setdefault(charge.group, []).append(charge.cost)
    epsilon = delta = Fraction(0)
    for groups in rotations.values():
        epsilon += max(budget.spent(cost.epsilon for cost in costs) for costs in groups.values())
        delta += max(budget.spent(cost.delta for cost in costs) for costs in groups.values())
    return epsilon, delta


def _check_continuity(last: Charge, charge: Charge, may_raise_budget: bool) -> None:
    if last.private != charge.private:
        held = "private nights" if last.private else "nights with --seed, which are not private"
        raise InputError(f"this --state holds {held}; keep seeded and private nights apart")
    if (last.user_id is None) != (charge.user_id is None):
        held = "each row as a user" if last.user_id is None else f"by --user-id {last.user_id}"
        raise InputError(
            f"this ledger counts {held}; losses for each row and for each user id do not add up"
        )
    raised = charge.budget.epsilon > last.budget.epsilon or charge.budget.delta > last.budget.delta
    if raised and not may_raise_budget:
        raise InputError(
            f"the ledger's budget is {last.budget}; to raise it to {charge.budget} on purpose, "
            f"add --raise-budget-on {charge.date}"
        )
