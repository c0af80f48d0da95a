"""Makes blocks of points from typed data: Arrow batches, or the records of Avro and JSON."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.failures import BadCell
from ldp_kmeans.tables.source import Batch, Field, Selection
from ldp_kmeans.tables.user_ids import ids_from_arrow, ids_from_objects


def batch_of_arrow(batch: pa.RecordBatch, selection: Selection) -> Batch:
    columns: dict[str | int, np.ndarray] = {}
    for field in selection.values:
        if field.key not in columns:
            array = batch.column(field.key)
            is_scalar = field.element is None
            columns[field.key] = (
                arrays.numbers(array) if is_scalar else arrays.vectors(array, field)
            )
    user = selection.user_id
    ids = ids_from_arrow(batch.column(user.key), user.name) if user else None
    return Batch(arrays.point_matrix(columns, selection.values), ids)


def batch_of_records(
    records: Sequence[dict[Any, Any]], selection: Selection, decimal: str | None = None
) -> Batch:
    columns: dict[str | int, np.ndarray] = {}
    for field in selection.values:
        if field.key not in columns:
            cells = [record.get(field.key) for record in records]
            is_scalar = field.element is None
            columns[field.key] = (
                _numbers(cells, field.name, decimal)
                if is_scalar
                else _vectors(cells, field, decimal)
            )
    user = selection.user_id
    ids = ids_from_objects([row.get(user.key) for row in records], user.name) if user else None
    return Batch(arrays.point_matrix(columns, selection.values), ids)


def _numbers(cells: list[Any], column: str, decimal: str | None) -> np.ndarray:
    if set(map(type, cells)) <= {float, int, Decimal, type(None)}:
        with suppress(OverflowError):
            return np.array(cells, np.float64)
    from ldp_kmeans.tables.numerals import parse_numbers

    texts = [
        str(cell).replace(".", decimal or ".") if type(cell) is float else str(cell)
        for cell in cells
    ]
    return parse_numbers(arrays.text_as_binary(texts), decimal, column)


def _vectors(cells: list[Any], field: Field, decimal: str | None) -> np.ndarray:
    lengths = [len(cell) if type(cell) is list else 0 if cell is None else -1 for cell in cells]
    rows = np.flatnonzero(arrays.check_lengths(np.array(lengths), field))
    try:
        flat = _numbers(list(chain.from_iterable(filter(None, cells))), str(field.key), decimal)
    except BadCell as cell:
        raise BadCell(rows[cell.row // field.length], cell.column, cell.problem) from None
    matrix = np.full((len(cells), field.length), np.nan)
    matrix[rows] = flat.reshape(-1, field.length)
    return matrix
