"""A table spread over files, cut into pieces that workers read independently."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.columns import Matcher, check_dimension
from ldp_kmeans.tables.failures import without_values
from ldp_kmeans.tables.files import File, find_files
from ldp_kmeans.tables.formats import inspect_file
from ldp_kmeans.tables.options import ReadOptions
from ldp_kmeans.tables.source import BLOCK_VALUES, Batch, Part

_DETECT_EVERYTHING = ReadOptions()


class Rows(NamedTuple):
    values: np.ndarray  # (rows, columns) float64 in any memory order; NaN where a cell is empty
    user_ids: pa.Array | None  # strings, none of them missing
    first_row: int  # of this block within its piece


@dataclass(frozen=True)
class Piece:
    """A small, picklable description of some rows of one file."""

    index: int
    file: File
    part: Part

    def read(self) -> Iterator[Rows]:
        """The rows in file order, in blocks that are never empty and always cut the same way."""
        blocks = _join_small(self.part.read())
        first_row = 0
        while block := without_values(self.file, lambda: next(blocks, None)):
            yield Rows(block.values, block.user_ids, first_row)
            first_row += len(block.values)

    def count_rows(self) -> int:
        return without_values(self.file, self.part.count_rows)


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    pieces: tuple[Piece, ...]

    def count_rows(self) -> int:
        """From metadata for Parquet and .npy; otherwise a pass that converts no cells."""
        return sum(piece.count_rows() for piece in self.pieces)


def open_table(
    pattern: str,
    columns: Sequence[str] | None = None,
    *,
    user_id: str | None = None,
    options: ReadOptions = _DETECT_EVERYTHING,
) -> Table:
    """Finds the files and checks their columns, reading only the ends of each.

    Args:
        pattern: A file, a glob or a folder of part files, local or on a Beam filesystem.
        columns: The coordinates; by default the numeric columns of the first file with rows.
            The name of a list column `v` stands for `v_0`, `v_1` and so on.
        user_id: The column that says whose row it is.
        options: Settings for files that are ambiguous.

    Raises:
        InputError: There are no files or no rows, or a file is unreadable or lacks a column.
    """
    if columns is not None:
        if not columns:
            raise InputError("no columns were asked for")
        check_dimension(len(columns), pattern)
    wanted = [*(columns or ()), *([] if user_id is None else [user_id])]
    names: list[str] = []
    pieces: list[Piece] = []
    for file in without_values(pattern, partial(find_files, pattern)):
        source = without_values(file, partial(inspect_file, file, options, wanted))
        if source is None:
            continue
        matcher = Matcher(source, user_id)
        if not names:
            names = matcher.expand(columns or matcher.default_names())
            check_dimension(len(names), file)
        for part in without_values(file, partial(source.split, matcher.select(names))):
            pieces.append(Piece(len(pieces), file, part))
    if not pieces:
        raise InputError(f"{pattern}: the input is empty: it has no rows")
    return Table(tuple(names), tuple(pieces))


def _join_small(blocks: Iterator[Batch]) -> Iterator[Batch]:
    held: list[Batch] = []
    size = 0
    for block in blocks:
        if block.values.size:
            held.append(block)
            size += block.values.size
        if size >= BLOCK_VALUES // 2:
            yield _joined(held)
            held, size = [], 0
    if held:
        yield _joined(held)


def _joined(blocks: list[Batch]) -> Batch:
    if len(blocks) == 1:
        return blocks[0]
    values, ids = zip(*blocks)
    return Batch(np.concatenate(values), None if ids[0] is None else pa.concat_arrays(ids))
