"""Stretches of a table that workers read independently."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.failures import BadCell, without_values
from ldp_kmeans.tables.files import File
from ldp_kmeans.tables.numerals import Notation, parse_numbers
from ldp_kmeans.tables.source import BLOCK_VALUES, PIECE_ROWS, Batch, Part, Selection
from ldp_kmeans.tables.user_ids import ids_from_objects


class Rows(NamedTuple):
    values: np.ndarray  # (rows, columns) floats in any memory order; NaN where a cell is empty
    user_ids: pa.Array | None  # strings, none of them missing
    first_row: int  # of this block within its piece


@dataclass(frozen=True)
class Piece:
    """A small, picklable description of some rows of one file. It may turn out to have none."""

    index: int
    file: File
    part: Part
    selection: Selection

    def read(self) -> Iterator[Rows]:
        """The rows in file order, in blocks that are never empty and always cut the same way."""
        blocks = _join_small(self._batches())
        first_row = 0
        while block := without_values(self.file, lambda: next(blocks, None)):
            yield Rows(block.values, block.user_ids, first_row)
            first_row += len(block.values)

    def count_rows(self) -> int:
        return without_values(self.file, lambda: self.part.count_rows(stored(self.selection)))

    def ids_only(self) -> "Piece":
        return replace(self, selection=self.selection._replace(values=()))

    def with_labels(self) -> "Piece":
        """The user id's column is text of any kind, which may be empty."""
        values, user = self.selection
        return replace(self, selection=Selection(values, user and user._replace(is_label=True)))

    def _batches(self) -> Iterator[Batch]:
        own = stored(self.selection)
        if own.keys:
            batches = self.part.read(own)
        else:
            rows = self.part.count_rows(own)
            sizes = (min(PIECE_ROWS, rows - start) for start in range(0, rows, PIECE_ROWS))
            batches = (Batch(np.empty((size, 0)), None) for size in sizes)
        try:
            yield from batches if own == self.selection else map(self._with_constants, batches)
        except BadCell as cell:
            raise cell.at(self.file, "every row") from None

    def _with_constants(self, batch: Batch) -> Batch:
        (fields, user), (values, ids) = self.selection, batch
        whole = np.empty((len(values), len(fields)))
        whole[:, [field.constant is None for field in fields]] = values
        for position, field in enumerate(fields):
            if field.constant is not None:
                cell = arrays.text_as_binary([field.constant])
                whole[:, position] = parse_numbers(cell, Notation(), field.name)
        if user and user.constant is not None:
            ids = pa.repeat(ids_from_objects([user.constant], user)[0], len(values))
        return Batch(whole, ids)


def stored(selection: Selection) -> Selection:
    """The fields that the file itself holds."""
    values, user = selection
    kept = tuple(field for field in values if field.constant is None)
    return Selection(kept, user if user and user.constant is None else None)


def _join_small(blocks: Iterator[Batch]) -> Iterator[Batch]:
    held: list[Batch] = []
    size = 0
    for block in blocks:
        if len(block.values):
            held.append(block)
            size += block.values.size or len(block.values)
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
