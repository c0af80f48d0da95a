"""Turns whatever goes wrong in a reader into one line that holds no value from the file."""

from collections.abc import Callable
from typing import TypeVar

from ldp_kmeans.mechanisms.errors import InputError

T = TypeVar("T")


class BadCell(Exception):
    """A fault at a row of a block. The format's reader knows where that is in the file."""

    def __init__(self, row: int, column: str, problem: str) -> None:
        super().__init__(row, column, problem)
        self.row, self.column, self.problem = int(row), column, problem

    def at(self, file: object, place: str) -> InputError:
        return InputError(f"{file}, {place}, column {self.column!r}: {self.problem}")


def without_values(file: object, action: Callable[[], T]) -> T:
    """Runs `action`. Any failure comes out as an InputError with no other exception attached.

    Arrow, fastavro and the codecs quote the data in exceptions of many types, so only the type is
    kept. This is no context manager because one cannot raise without setting `__context__`.
    """
    try:
        return action()
    except InputError as error:
        message = str(error)
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.filename:
            message = f"{error.filename}: {error.strerror}"
        elif isinstance(error, ConnectionError | TimeoutError) or _is_from_beam(error):
            message = f"{file}: cannot be reached; check the path and your access to it"
        else:
            message = f"{file}: cannot be read; it may be cut short or corrupt"
            message += f" ({type(error).__name__})"
    raise InputError(message)


def _is_from_beam(error: Exception) -> bool:
    return type(error).__module__.startswith("apache_beam")
