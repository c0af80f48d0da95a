"""What `nightly` and `ledger` tell other programs."""

from dataclasses import dataclass
from enum import StrEnum

from ldp_kmeans.schemas.codec import BOOL, FLOAT, INT, TEXT, Many, Maybe, Record
from ldp_kmeans.schemas.documents import Document
from ldp_kmeans.schemas.night_files import LOSS, Loss


class Reason(StrEnum):
    """Why a job ended as it did. docs/operators/nightly.md explains each."""

    FINISHED = "finished"
    ALREADY_FINISHED = "already-finished"
    SUBMITTED = "submitted"
    DRY_RUN = "dry-run"
    MISSING_INPUT = "missing-input"
    TOO_FEW_USERS = "too-few-users"
    CLUSTER_UNAVAILABLE = "cluster-unavailable"
    STORAGE_FAILED = "storage-failed"
    BUDGET_SPENT = "budget-spent"
    NO_LEDGER = "no-ledger"
    DAMAGED_LEDGER = "damaged-ledger"
    UNWRITABLE_STATE = "unwritable-state"
    BAD_INPUT = "bad-input"
    FOUND_NOTHING = "found-nothing"
    JOB_FAILED = "job-failed"
    UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Status:
    date: str | None
    reason: str
    charged: bool  # whether this job has spent budget, or may have
    retry: bool  # nothing was spent, and the same command may succeed later
    message: str


@dataclass(frozen=True)
class CentralBalance:
    budget: Loss
    spent: Loss  # the least budget that would have allowed the charges so far
    share_used: float


@dataclass(frozen=True)
class DateLine:
    date: str
    state: str  # "finished", "unfinished", or why it was set aside
    attempts: int
    epsilon: float  # of all its attempts
    users: int | None  # of its last attempt


@dataclass(frozen=True)
class Statement:
    private: bool
    budget: Loss | None
    spent: Loss
    central: CentralBalance | None
    nights_left: int  # on the days after the latest date, at the last charge's settings
    dates: tuple[DateLine, ...]


STATUS = Document[Status](
    "night-status",
    Record(Status, date=Maybe(TEXT), reason=TEXT, charged=BOOL, retry=BOOL, message=TEXT),
)
STATEMENT = Document[Statement](
    "ledger-statement",
    Record(
        Statement,
        private=BOOL,
        budget=Maybe(LOSS),
        spent=LOSS,
        central=Maybe(Record(CentralBalance, budget=LOSS, spent=LOSS, share_used=FLOAT)),
        nights_left=INT,
        dates=Many(
            Record(DateLine, date=TEXT, state=TEXT, attempts=INT, epsilon=FLOAT, users=Maybe(INT))
        ),
    ),
    indent=2,
)
