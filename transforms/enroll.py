"""From points to enrolled users: blocks of clipped points, each with a ticket."""

import os
from collections.abc import Mapping
from typing import Any

import apache_beam as beam
import numpy as np

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError

_BATCH_ROWS = 16_384


class Enroll(beam.PTransform):
    """Points in raw units in; enrolled users out. Each point must be a different user's.

    An element is one point (a sequence, or a mapping from column to value) or, far faster,
    an array of shape (users, columns).
    """

    def __init__(self, domain: Domain) -> None:
        super().__init__()
        if not isinstance(domain, Domain):
            raise TypeError("expected an ldp_kmeans.Domain")
        self._domain = domain

    def expand(self, points: beam.PCollection) -> beam.PCollection:
        return (
            points
            | "Rows" >> beam.Map(_as_rows, self._domain)
            | beam.BatchElements(_BATCH_ROWS, _BATCH_ROWS, element_size_fn=len)
            | "Tickets" >> beam.Map(_with_fresh_tickets, self._domain)
            # A retry would draw other tickets, and so ask one user in two rounds.
            | "Keep tickets" >> beam.Reshuffle()
        )


def _as_rows(element: Any, domain: Domain) -> np.ndarray:
    try:
        if isinstance(element, Mapping):
            element = [element[column] for column in domain.columns]
        rows = np.array(element, np.float64, ndmin=2)
    except (KeyError, TypeError, ValueError):
        rows = None  # raised outside the handler, so that no message quoting a value is chained
    if rows is None or rows.shape[1:] != (domain.dimension,):
        raise InputError(f"each point must be {domain.dimension} numbers, one for each column")
    return rows


def _with_fresh_tickets(batch: list[np.ndarray], domain: Domain) -> Block:
    points = domain.embed(np.concatenate(batch)).points
    return Block.of(points, np.frombuffer(os.urandom(8 * len(points)), np.uint64))
