"""Makes blocks of points from typed data: Arrow batches, or the records of Avro and JSON."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from ldp_kmeans.tables import arrays, vectors
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.numerals import Notation, parse_numbers
from ldp_kmeans.tables.source import Batch, FileField, Selection
from ldp_kmeans.tables.user_ids import ids_from_arrow, ids_from_objects


def batch_of_arrow(batch: pa.RecordBatch, selection: Selection) -> Batch:
    columns: dict[str | int, np.ndarray] = {}
    for field in selection.values:
        if field.key not in columns:
            array = batch.column(field.key)
            is_scalar = field.element is None
            columns[field.key] = (
                arrays.numbers(array) if is_scalar else vectors.matrix(array, field)
            )
    user = selection.user_id
    ids = ids_from_arrow(batch.column(user.key), user) if user else None
    return Batch(arrays.point_matrix(len(batch), columns, selection.values), ids)


def batch_of_records(
    records: Sequence[dict[Any, Any]], selection: Selection, notation: Notation, id_bytes: int = 8
) -> Batch:
    """`id_bytes` is the width of ids that are floats."""
    columns: dict[str | int, np.ndarray] = {}
    for field in selection.values:
        if field.key not in columns:
            cells = [record.get(field.key) for record in records]
            is_scalar = field.element is None
            columns[field.key] = (
                _numbers(cells, field.name, notation)
                if is_scalar
                else _vectors(cells, field, notation)
            )
    ids = None
    if user := selection.user_id:
        ids = ids_from_objects([record.get(user.key) for record in records], user, id_bytes)
    return Batch(arrays.point_matrix(len(records), columns, selection.values), ids)


def _numbers(cells: list[Any], column: str, notation: Notation) -> np.ndarray:
    if set(map(type, cells)) <= {float, int, Decimal, type(None)}:
        with suppress(OverflowError):
            return np.array(cells, np.float64)
    texts = [
        str(cell).replace(".", notation.decimal) if type(cell) is float else str(cell)
        for cell in cells
    ]
    return parse_numbers(arrays.text_as_binary(texts), notation, column)


def _vectors(cells: list[Any], field: FileField, notation: Notation) -> np.ndarray:
    cells = [vectors.as_list(cell, field.length) for cell in cells]
    lengths = [len(cell) if type(cell) is list else 0 if cell is None else -1 for cell in cells]
    rows = np.flatnonzero(vectors.check_lengths(np.array(lengths), field))
    try:
        flat = _numbers(list(chain.from_iterable(filter(None, cells))), str(field.key), notation)
    except BadCell as cell:
        raise BadCell(rows[cell.row // field.length], cell.column, cell.problem) from None
    matrix = np.full((len(cells), field.length), np.nan)
    matrix[rows] = flat.reshape(-1, field.length)
    return matrix
