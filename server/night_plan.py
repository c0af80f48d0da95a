"""What a night is to be: whether it runs, whom it asks, where it starts, and what it is charged."""

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.accountant import check_target
from ldp_kmeans.mechanisms.coins import derive_seed
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.settings import Settings, Start
from ldp_kmeans.schemas.night_files import CentralBudget, Charge, Loss
from ldp_kmeans.schemas.night_reports import Reason
from ldp_kmeans.server.compared_clusters import comparable
from ldp_kmeans.server.ledger import Ledger
from ldp_kmeans.server.nights import Nights, Result
from ldp_kmeans.server.refusals import RefusedNight
from ldp_kmeans.tables.users import Roster, Turn

_MAX_GROUPS = 10_000
# Every ledger relies on users staying in their groups, so this never changes. It is no secret.
_ROTATION_SALT = int.from_bytes(b"rotation", "big")
_FAR_FEWER = 4  # times; a weekend can halve a product's users without anything being wrong
_GROUP_DEVIATIONS = 5  # a group falls that far short of its mean size once in three million
_PLAIN, _OTHER = "plain", "other"  # spellings of ids: 7, or 7.0


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the operator asks of a night. The fields are the flags of `nightly`."""

    input: str
    date: datetime.date
    epsilon: float | None
    central_epsilon: float | None = None
    delta: float = 0.0
    budget: float | None = None
    delta_budget: float = 0.0
    central_budget: float | None = None
    central_delta: float | None = None
    raise_budget_on: datetime.date | None = None
    start_ledger_on: datetime.date | None = None
    user_id: str | None = None
    rotate: int = 1
    users: int | None = None
    min_users: int | None = None
    protocol: str = "adaptive"
    seed: int | None = None
    redo: bool = False

    def __post_init__(self) -> None:
        if self.budget is None and self.central_budget is None:
            raise InputError("the following arguments are required: --budget or --central-budget")
        budgets_of(self.budget, self.delta_budget, self.central_budget, self.central_delta)
        if not 0 <= self.delta < 1:
            raise InputError("--delta must be at least 0 and less than 1")
        if self.delta and not self.delta_budget:
            raise InputError("--delta adds up over nights too: give its total with --delta-budget")
        if not 1 <= self.rotate <= _MAX_GROUPS:
            raise InputError(f"--rotate must be between 1 and {_MAX_GROUPS:,}")
        if self.rotate > 1 and self.user_id is None:
            raise InputError("--rotate needs --user-id, to know a user again on another night")
        if self.min_users is not None and self.min_users < 1:
            raise InputError("--min-users must be at least 1")

    @property
    def day(self) -> str:
        return self.date.isoformat()

    @property
    def table(self) -> str:
        return self.input.replace("{date}", self.day)

    @property
    def night_seed(self) -> int | None:
        """Each night of an experiment has noise of its own."""
        return None if self.seed is None else derive_seed(self.seed, self.day) % 2**31

    @property
    def may_raise_budget(self) -> bool:
        return self.raise_budget_on == self.date


@dataclass(frozen=True)
class NightPlan:
    charge: Charge
    roster: Roster
    settings: Settings
    may_raise_budget: bool


def budgets_of(
    local: float | None, delta: float, central: float | None, central_delta: float | None
) -> tuple[Loss | None, CentralBudget | None]:
    check_target(central, central_delta)
    if local is not None and not 0 < local < math.inf:
        raise InputError("--budget must be a positive, finite number")
    if not 0 <= delta < 1:
        raise InputError("--delta-budget must be at least 0 and less than 1")
    return (
        None if local is None else Loss(local, delta),
        None if central is None else CentralBudget(central, central_delta),
    )


def plan_night(
    request: Request,
    nights: Nights,
    ledger: Ledger,
    open_roster: Callable[[], Roster],
    settings_for: Callable[[Roster, int, bool], Settings],
    warn: Callable[[str], None],
) -> NightPlan:
    """Raises InputError for whatever speaks against the night. Nothing is written.

    `settings_for(roster, users, cold)` gives the other settings, with --init only if `cold`.
    """
    charge = _draft(request, ledger)
    _check_state(request, nights, ledger)
    ledger.check_local(charge, request.may_raise_budget)
    _warn_of_history(ledger, charge, warn)

    roster = open_roster()
    if request.rotate > 1:
        spelling = _id_spelling(roster, ledger, warn)
        charge = replace(charge, id_spelling=spelling)
        turn = Turn(_ROTATION_SALT, charge.groups, charge.group)
        roster = replace(roster, turn=turn, ids_as_written=spelling == _OTHER)

    before = nights.before(request.day, ledger)
    roster, users, least = _users(request, roster, before, ledger)
    start = _warm_start(request, before, roster.domain, warn)
    settings = settings_for(roster, users, start is None)
    if start:
        settings = replace(settings, start=start)
    if charge.private and not settings.private:
        raise InputError(
            "--init names the centres of a seeded run, which are not private, and every later "
            "night would start from them; leave --init out, or name private or public centres"
        )
    cost = Loss(settings.epsilon, settings.delta)
    charge = replace(charge, cost=cost, users=users, min_users=least)
    ledger.check(charge, request.may_raise_budget)
    return NightPlan(charge, roster, settings, request.may_raise_budget)


def _draft(request: Request, ledger: Ledger) -> Charge:
    """The charge, as far as it is known before the input is opened."""
    budget, central_budget = budgets_of(
        request.budget, request.delta_budget, request.central_budget, request.central_delta
    )
    # A central epsilon picks the local one by the number of users.
    known_epsilon = request.epsilon if request.central_epsilon is None else None
    return Charge(
        date=request.day,
        cost=Loss(known_epsilon or 0.0, request.delta),
        budget=budget,
        central_budget=central_budget,
        user_id=request.user_id,
        groups=request.rotate,
        group=request.date.toordinal() % request.rotate,
        private=request.seed is None,
        redo=ledger.times_finished(request.day) if request.redo else 0,
    )


def _check_state(request: Request, nights: Nights, ledger: Ledger) -> None:
    if storage.join(nights.path, "").startswith(storage.join(storage.absolute(request.table), "")):
        raise InputError("--state is inside INPUT, where its results would be read as users")
    if not ledger.charges and request.start_ledger_on not in (None, request.date):
        raise RefusedNight(
            f"there is no ledger in {nights.path}, and only {request.start_ledger_on} may start "
            f"one. Check --state; to start a whole new budget there, give --start-ledger-on "
            f"{request.day}",
            Reason.NO_LEDGER,
        )


def _warn_of_history(ledger: Ledger, charge: Charge, warn: Callable[[str], None]) -> None:
    if any((other.date, other.redo) == (charge.date, charge.redo) for other in ledger.charges):
        warn(
            f"an earlier job for {charge.date} crashed or is still running; it stays charged, "
            "and this one is charged too"
        )
    if ledger.charges and (column := ledger.charges[-1].user_id) != charge.user_id:
        warn(f"--user-id was {column}; the budget holds if both name the same users")


def _id_spelling(roster: Roster, ledger: Ledger, warn: Callable[[str], None]) -> str:
    """Which rule keeps this ledger's users in their groups.

    Ids such as 7.0 are read as 7, but the first release grouped them as they were written.
    """
    rotated = [charge.id_spelling for charge in ledger.charges if charge.groups > 1]
    if not rotated or rotated[-1] == _PLAIN:
        return _PLAIN
    tonight = roster.id_spellings() or {rotated[-1] or _PLAIN}
    if len(tonight) > 1 or rotated[-1] not in (None, *tonight):
        raise InputError(
            "this ledger groups ids as they are written, and some of tonight's are written in "
            "another way than others or than before (as 7 is to 7.0, or a UUID to its capitals), "
            "so their users would be asked twice; write them as on the earlier nights"
        )
    if rotated[-1] is None and tonight == {_OTHER}:
        warn(
            "ids such as 7.0 keep the groups that they had; the budget holds if they were always so"
        )
    return min(tonight)


def _users(
    request: Request, roster: Roster, before: Result | None, ledger: Ledger
) -> tuple[Roster, int, int]:
    """With how many users are to be asked, and the fewest that make a good night."""
    least, why = request.min_users or 1, f"--min-users is {request.min_users or 1:,}"
    if request.min_users is None and before:
        groups = [one.groups for one in ledger.charges if one.date == before.date][-1]
        usual = before.model.users * groups // request.rotate
        least = max(usual // _FAR_FEWER, 1)
        why = f"{before.date} leads one to expect {usual:,} (if that is right, give --min-users)"
    if request.users is not None and request.min_users is None:
        return roster, _group_size(request.users, request), least
    roster, users = roster.counted()
    if users < least:
        found = f"{users:,} users to ask, and {why}" if users else "no users"
        raise RefusedNight(f"the input has {found}; no one was asked", Reason.TOO_FEW_USERS)
    return roster, users, least


def _group_size(stated: int, request: Request) -> int:
    """A central epsilon is missed if the group is smaller than planned, so it plans for few."""
    mean = stated / request.rotate
    if request.central_epsilon is None or stated < 1:
        return math.ceil(mean)
    spread = math.sqrt(mean * (1 - 1 / request.rotate))
    return max(math.floor(mean - _GROUP_DEVIATIONS * spread), 1)


def _warm_start(
    request: Request, before: Result | None, domain: Domain, warn: Callable[[str], None]
) -> Start | None:
    if before is None:
        return None
    if not comparable(before.model, domain):
        warn(f"{before.date} lacks some of these columns, so all clusters get new ids")
        return None
    return before.model.as_start(domain) if request.protocol == "adaptive" else None
