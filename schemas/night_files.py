"""The documents of a nightly job's state directory."""

import secrets
from dataclasses import dataclass, field

from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.codec import BOOL, FLOAT, INT, TEXT, Field, Many, Maybe, Record
from ldp_kmeans.schemas.documents import Document
from ldp_kmeans.schemas.outcomes import MODEL
from ldp_kmeans.schemas.settings import SETTINGS

STATUSES = ("appeared", "vanished", "moved", "steady", "returned", "split", "merged", "regrouped")


@dataclass(frozen=True)
class Change:
    """What became of one cluster. Distances are in the units of tonight's model."""

    cluster_id: int
    status: str  # one of STATUSES
    share_before: float  # of the users who reported
    share: float
    distance: float | None = None  # between the two nights' centres
    noise: float | None = None  # noise alone stays within this distance 95 times in 100
    overlaps: int | None = None  # the cluster that it split from, or merged into


@dataclass(frozen=True)
class Loss:
    """An amount of privacy loss for one user."""

    epsilon: float
    delta: float = 0.0

    def __str__(self) -> str:
        return f"epsilon {self.epsilon:.12g}" + f", delta {self.delta:.12g}" * bool(self.delta)


@dataclass(frozen=True)
class CentralBudget:
    """The most that all nights' results together may reveal."""

    epsilon: float
    delta: float | None = None  # None asks for the ledger's
    order: float | None = None  # of the Renyi filter; the ledger picks it once

    def __str__(self) -> str:
        return f"central {Loss(self.epsilon, self.delta or 0)}"


@dataclass(frozen=True)
class Charge:
    """One attempt at a night. It is never refunded, whether or not the attempt ends well."""

    date: str
    cost: Loss
    budget: Loss | None  # the local one
    user_id: str | None = None  # the column
    groups: int = 1
    group: int = 0  # the one that is asked
    private: bool = True
    # Without it, two jobs with equal flags would both take one entry for their own.
    attempt: str = field(default_factory=lambda: secrets.token_hex(16))
    redo: int = 0  # how often the date has finished before
    users: int | None = None  # who are to be asked; None in the first release
    min_users: int = 0  # with fewer, the night is set aside
    central_budget: CentralBudget | None = None
    id_spelling: str | None = None  # under rotation: "plain", or "other" for ids such as 7.0


@dataclass(frozen=True)
class Recount:
    """How many users really reported to an attempt, where its charge had another number."""

    attempt: str
    users: int


@dataclass(frozen=True)
class Finish:
    """A date's cluster ids, and how its clusters differ from those of the night before."""

    date: str
    compared_with: str | None
    cluster_ids: tuple[int, ...]
    changes: tuple[Change, ...]
    redo: int = 0
    set_aside: str | None = None  # why it is a bad night: "found-nothing" or "too-few-users"


@dataclass(frozen=True)
class LedgerEntry:
    checksum: str  # of this file and of the checksum before it
    charge: Charge | None = None
    finish: Finish | None = None
    recount: Recount | None = None


@dataclass(frozen=True)
class Outcome:
    attempt: str
    settings: Settings
    model: Model


LOSS = Record(Loss, epsilon=FLOAT, delta=FLOAT)
_CHARGE = Record(
    Charge,
    date=TEXT,
    cost=LOSS,
    budget=Maybe(LOSS),
    user_id=Maybe(TEXT),
    groups=INT,
    group=INT,
    private=BOOL,
    attempt=TEXT,
    redo=Field(INT, default=0),
    users=Field(Maybe(INT), default=None),
    min_users=Field(INT, default=0),
    central_budget=Field(
        Maybe(Record(CentralBudget, epsilon=FLOAT, delta=FLOAT, order=FLOAT)), default=None
    ),
    id_spelling=Field(Maybe(TEXT), default=None),
)
_CHANGE = Record(
    Change,
    cluster_id=INT,
    status=TEXT,
    share_before=FLOAT,
    share=FLOAT,
    distance=Maybe(FLOAT),
    noise=Maybe(FLOAT),
    overlaps=Maybe(INT),
)
_FINISH = Record(
    Finish,
    date=TEXT,
    compared_with=Maybe(TEXT),
    cluster_ids=Many(INT),
    changes=Many(_CHANGE),
    redo=Field(INT, default=0),
    set_aside=Field(Maybe(TEXT), default=None),
)

LEDGER_ENTRY = Document[LedgerEntry](
    "ledger-entry",
    Record(
        LedgerEntry,
        checksum=TEXT,
        charge=Maybe(_CHARGE),
        finish=Maybe(_FINISH),
        recount=Field(Maybe(Record(Recount, attempt=TEXT, users=INT)), default=None),
    ),
    indent=2,
)
OUTCOME = Document[Outcome]("night", Record(Outcome, attempt=TEXT, settings=SETTINGS, model=MODEL))
CHANGES = Document[Finish]("changes", _FINISH, indent=2)
