"""What a failed job means. Runners wrap a worker's error, and Flink hands it back only as text."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.guarantee import TooFewUsers

_LONGEST_CAUSE = 400  # characters
_STEP = r" \[while running .*"  # Beam adds it to a worker's message
_MESSAGE = rf"(.*?)(?:{_STEP})?$"
_STORAGE_ERROR = rf"(?:StorageError|MissingFile): {_MESSAGE}"
# What a failure says that no retry can mend, and what to tell the operator in its place.
_REMEDIES = (
    (
        r"No module named 'ldp_kmeans",
        "the workers lack this version of ldp-kmeans; install it in their image or environment",
    ),
    (
        r'Cannot run program "(.*?)"',
        r"a TaskManager cannot run \1, which starts its Python workers; install it there, or "
        r"choose another --environment_type",
    ),
    (
        r"Size of the state is larger than the maximum permitted memory-backed state",
        "the job's state is too large for checkpoints in the JobManager's memory; give "
        "--state_backend_storage_path file:///FOLDER, with a folder that all of Flink shares",
    ),
)


class ClusterUnavailable(InputError):
    """The cluster cannot take a job now, and may later. No report has been drawn."""


class JobFailed(OSError):
    """A job ended without having done its work."""


def lasting(failure: str) -> InputError | None:
    """The error to raise for a `failure` that would only come again."""
    names = "|".join(_names(InputError))
    if raised := re.findall(rf"\b({names}): {_MESSAGE}", failure, re.M):
        name, message = raised[-1]
        return (TooFewUsers if name == TooFewUsers.__name__ else InputError)(message)
    for sign, remedy in _REMEDIES:
        if found := list(re.finditer(sign, failure, re.M)):
            return InputError(found[-1].expand(remedy))
    return None


def _names(kind: type[Exception]) -> Iterator[str]:
    yield kind.__name__
    for subclass in kind.__subclasses__():
        yield from _names(subclass)


def root_cause(failure: str) -> str:
    """One line of a Java or Python traceback: that of the innermost exception."""
    named = re.findall(r"^(?:Caused by: )?([\w.$]+(?:Error|Exception)\b.*)", failure, re.M)
    cause: str = named[-1] if named else " ".join(failure.split())
    return cause[:_LONGEST_CAUSE]


def _is_from_outside(error: BaseException) -> bool:
    return isinstance(error, KeyboardInterrupt) or (
        isinstance(error, OSError) and bool(error.errno)
    )


@contextmanager
def plain_errors(*, remote: bool) -> Iterator[None]:
    """Recovers the failures that are no bugs. A `remote` job's own traceback is in its logs."""
    try:
        yield
    except (InputError, JobFailed) as error:
        error.args = tuple(
            re.sub(_STEP, "", part) if isinstance(part, str) else part for part in error.args
        )
        raise
    except Exception as error:
        if known := lasting(f"{type(error).__name__}: {error}"):
            raise known from None
        cause: BaseException | None = error
        while cause and not _is_from_outside(cause):
            cause = cause.__cause__ or cause.__context__
        if cause:
            raise cause from None
        if refused := re.findall(_STORAGE_ERROR, str(error), re.M):
            raise JobFailed(refused[-1]) from None
        if remote:
            raise JobFailed(f"the job failed: {root_cause(str(error))}") from None
        raise
