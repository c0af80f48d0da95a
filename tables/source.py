"""What every format provides: a file's fields, and parts of it that can be read on their own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from ldp_kmeans.tables.files import File

BLOCK_VALUES = 2_000_000  # 16 MB: large enough to hide Python's overhead for each block
PIECE_ROWS = 250_000  # a piece is closed once it has this many
SAMPLE_ROWS = 1000


class Kind(Enum):
    NUMBER = auto()
    VECTOR = auto()  # a list of numbers
    INDEX = auto()  # row labels: read only when asked for
    EMPTY = auto()  # no value in the sample: read only when asked for
    OTHER = auto()


class Field(NamedTuple):
    """A column of a file, or one element of a list column."""

    name: str
    kind: Kind
    key: str | int  # how the format finds the column
    length: int = 0  # of the list
    element: int | None = None
    text_line: int | None = None  # where a text file first shows that this is not a number


class Selection(NamedTuple):
    """The fields of one file that make a point, in the table's order."""

    values: tuple[Field, ...]
    user_id: Field | None

    @property
    def keys(self) -> list[str | int]:
        fields = [*self.values, self.user_id] if self.user_id else self.values
        return list(dict.fromkeys(field.key for field in fields))

    @property
    def block_rows(self) -> int:
        widths = {field.key: field.length or 1 for field in self.values}
        return max(1, BLOCK_VALUES // sum(widths.values()))


class Batch(NamedTuple):
    values: np.ndarray
    user_ids: pa.Array | None


class Part(Protocol):
    """A picklable stretch of one file."""

    def count_rows(self) -> int: ...

    def read(self) -> Iterator[Batch]: ...


@dataclass(frozen=True)
class Source:
    """A file that has rows, as far as its header or a sample tells."""

    file: File
    fields: Sequence[Field]
    split: Callable[[Selection], Sequence[Part]]
    has_names: bool = True
    header_line: int | None = None  # set where the names might be a row of data


def position_name(position: int) -> str:
    """The name of a column that has none. scikit-learn uses the same."""
    return f"x{position}"
