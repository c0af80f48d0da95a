"""`nightly --status-file`: why the job ended, for a scheduler."""

from dataclasses import dataclass

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.night_reports import STATUS, Reason, Status
from ldp_kmeans.server.refusals import is_worth_retrying, reason_for

_LONGEST_MESSAGE = 300  # characters; Kubernetes keeps 4,096 bytes, and JSON may take 12 for one


@dataclass(frozen=True)
class StatusFile:
    path: str | None
    date: str | None = None

    def failed(self, error: Exception, charged: bool) -> bool:
        """Returns whether the job is worth retrying."""
        reason = reason_for(error)
        retry = is_worth_retrying(reason, charged)
        # The text of an error that is a bug has not been kept free of users' values.
        message = str(error) if isinstance(error, InputError | OSError) else type(error).__name__
        self.write(reason, message, charged, retry)
        return retry

    def write(self, reason: Reason, message: str, charged: bool, retry: bool = False) -> None:
        if self.path is None:
            return
        status = Status(self.date, reason.value, charged, retry, message[:_LONGEST_MESSAGE])
        try:
            # In place: Kubernetes' /dev/termination-log is a mount, which cannot be renamed over.
            with open(self.path, "wb") as file:
                file.write(STATUS.dumps(status))
        except OSError as error:
            raise InputError(f"{self.path}: cannot write there: {error.strerror}") from None
