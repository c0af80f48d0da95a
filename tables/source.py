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
SAMPLE_LISTS = 100  # in a typed file, the search for a list column's length ends at this many


class Kind(Enum):
    NUMBER = auto()
    VECTOR = auto()  # a list of numbers
    INDEX = auto()  # a row index or a partition: read only when asked for
    EMPTY = auto()  # no value in the sample: read only when asked for
    NESTED = auto()  # a record with fields of its own
    OTHER = auto()


class Votes(NamedTuple):
    """What a column's cells hold, in rows of the sample."""

    numbers: int = 0
    lists: int = 0
    texts: int = 0


class Support(Enum):
    """How many rows show a column's kind. One row cannot take it from NONE to PLAIN."""

    NONE = auto()
    THIN = auto()
    PLAIN = auto()


class FileField(NamedTuple):
    """A column of a file, or one element of a list column."""

    name: str
    kind: Kind
    key: str | int  # how the format finds the column
    length: int = 0  # of the list
    element: int | None = None
    text_line: int | None = None  # where a text file first shows that this is not a number
    votes: Votes | None = None  # None where a schema says it all
    support: Support = Support.PLAIN
    is_label: bool = False  # read in the user id's place, as text that is kept as it is
    constant: str | None = None  # every row's cell, if the file itself does not hold the column


class Selection(NamedTuple):
    """The fields of one file that make a point, in the table's order."""

    values: tuple[FileField, ...]
    user_id: FileField | None

    @property
    def keys(self) -> list[str | int]:
        fields = [*self.values, self.user_id] if self.user_id else self.values
        return list(dict.fromkeys(field.key for field in fields))

    @property
    def block_rows(self) -> int:
        widths = {field.key: field.length or 1 for field in self.values}
        return max(1, BLOCK_VALUES // max(1, sum(widths.values())))


class Batch(NamedTuple):
    values: np.ndarray
    user_ids: pa.Array | None


class Part(Protocol):
    """A picklable stretch of one file."""

    def count_rows(self, selection: Selection) -> int: ...

    def read(self, selection: Selection) -> Iterator[Batch]: ...


@dataclass(frozen=True)
class Source:
    """A file that has rows, as far as its header or a sample tells."""

    file: File
    fields: Sequence[FileField]
    split: Callable[[Selection], Sequence[Part]]
    sampled_rows: int
    has_names: bool = True
    header_line: int | None = None  # set where the names might be a row of data
    spare_cells: int = 0  # empty ones at the end of each row, past the last field
    omits_nulls: bool = False  # so a column that the sample lacks may still be there
    encoding: str | None = None
    options: tuple[str, ...] = ()  # the `ReadOptions` that apply to this file


def position_name(position: int) -> str:
    """The name of a column that has none. scikit-learn uses the same."""
    return f"x{position}"


def rows_to_sample(width: int) -> int:
    """A number of rows and not of bytes, so that one long cell cannot crowd out the others."""
    return min(max(50_000 // max(1, width), 30), SAMPLE_ROWS)
