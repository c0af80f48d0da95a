"""Turns whatever goes wrong in a reader into one line that holds no value from the file."""

from collections.abc import Callable
from typing import TypeVar

import pyarrow as pa

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.storage import StorageError

T = TypeVar("T")


class BadCell(Exception):
    """A fault at a row of a block. The format's reader knows where that is in the file."""

    def __init__(self, row: int, column: str, problem: str) -> None:
        super().__init__(row, column, problem)
        self.row, self.column, self.problem = int(row), column, problem

    def at(self, file: object, place: str) -> InputError:
        return InputError(f"{file}, {place}, column {self.column!r}: {self.problem}")


def without_values(file: object, action: Callable[[], T]) -> T:
    """Runs `action`. A fault in the file comes out as an InputError with no other attached.

    Arrow, fastavro and the codecs quote the data in exceptions of many types, so only the type is
    kept. This is no context manager because one cannot raise without setting `__context__`.
    """
    failure: Exception
    try:
        return action()
    except InputError as error:
        failure = type(error)(str(error))
    except StorageError as error:  # it says nothing about what the file holds
        failure = type(error)(error.errno, error.strerror, error.filename)
    except MemoryError:
        failure = InputError(f"{file}: reading it takes more memory than there is")
    except pa.ArrowNotImplementedError:
        failure = InputError(f"{file}: it uses a type or a codec that this pyarrow cannot read")
    except Exception as error:
        cause = type(error).__name__
        failure = InputError(f"{file}: cannot be read; it may be cut short or corrupt ({cause})")
    raise failure
