"""Raw rows against a model's centres, in bounded memory and without Beam. None of it is private."""

from collections.abc import Iterator

import numpy as np

from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.solvers import POWERS

NO_CLUSTER = -1
_CHUNK_VALUES = 1 << 18  # rows x centres, or rows x columns: the temporaries stay in the cache


def usable_chunks(model: Model, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The positions and normalized values of the rows that have a point, a few at a time."""
    step = max(_CHUNK_VALUES // max(model.centers.shape), 256)
    for start in range(0, len(values), step):
        chunk = model.domain.normalized(np.asarray(values[start : start + step], np.float64))
        positions = np.arange(start, start + len(chunk))
        finite = np.isfinite(chunk)
        if not finite.all():
            usable = finite.all(axis=1)
            positions, chunk = positions[usable], chunk[usable]
        yield positions, chunk


def label_rows(model: Model, values: np.ndarray) -> np.ndarray:
    """The index of each row's nearest centre, or NO_CLUSTER for a row with no usable point."""
    labels = np.full(len(values), NO_CLUSTER)
    with np.errstate(over="ignore", invalid="ignore"):
        for positions, chunk in usable_chunks(model, values):
            labels[positions] = model.assign(chunk)[0]
    return labels


def total_cost(model: Model, values: np.ndarray) -> tuple[float, int]:
    """The model's objective summed over the usable rows, unclipped, and their number."""
    power = POWERS[model.objective]
    total, rows = 0.0, 0
    with np.errstate(over="ignore", invalid="ignore"):
        for _, chunk in usable_chunks(model, values):
            total += float((model.assign(chunk)[1] ** power).sum())
            rows += len(chunk)
    return total, rows
