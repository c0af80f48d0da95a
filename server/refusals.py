"""Why a night did not run, in a form that a scheduler can act on."""

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.guarantee import TooFewUsers
from ldp_kmeans.schemas.night_reports import Reason
from ldp_kmeans.storage import StorageError
from ldp_kmeans.tables.listing import NoInput

_MAY_PASS = (
    Reason.MISSING_INPUT,
    Reason.TOO_FEW_USERS,  # the input may still be arriving
    Reason.CLUSTER_UNAVAILABLE,
    Reason.STORAGE_FAILED,
)


class RefusedNight(InputError):
    """Bad input of a kind that a scheduler may want to tell from the others."""

    def __init__(self, message: str, reason: Reason = Reason.BAD_INPUT) -> None:
        super().__init__(message)
        self.reason = reason


def reason_for(error: Exception) -> Reason:
    if isinstance(error, RefusedNight):
        return error.reason
    if isinstance(error, NoInput):
        return Reason.MISSING_INPUT
    if isinstance(error, TooFewUsers):
        return Reason.TOO_FEW_USERS
    if isinstance(error, InputError):
        return Reason.BAD_INPUT
    return Reason.STORAGE_FAILED if isinstance(error, StorageError) else Reason.JOB_FAILED


def is_worth_retrying(reason: Reason, charged: bool) -> bool:
    """Whether to spend a second time is never a scheduler's decision."""
    return reason in _MAY_PASS and not charged
