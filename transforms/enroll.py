"""From points to enrolled users: blocks of clipped points, each with a ticket."""

import os
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms import trigger, window

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.points import rows_of

_BATCH_ROWS = 16_384


class Enroll(beam.PTransform):
    """Points in raw units in; enrolled users out. Each point must be a different user's.

    An element is one point or, far faster, an array of shape (users, columns). Dicts, rows, named
    tuples and tables are matched to the domain's columns by name. Windows are kept.
    """

    def __init__(self, domain: Domain) -> None:
        super().__init__()
        if not isinstance(domain, Domain):
            raise TypeError("expected an ldp_kmeans.Domain")
        self._domain = domain

    def expand(self, points: beam.PCollection) -> beam.PCollection:
        _check_windows(points)
        rows = points | "Rows" >> beam.Map(rows_of, self._domain.columns)
        batches = rows | beam.BatchElements(_BATCH_ROWS, _BATCH_ROWS, element_size_fn=len)
        return _kept(batches | "Tickets" >> beam.Map(_with_fresh_tickets, self._domain))


class EnrollPerKey(Enroll):
    """`(key, points)` in; enrolled users out, each block with its key's place among the `keys`."""

    def __init__(self, domain: Domain, keys: Sequence[Hashable]) -> None:
        super().__init__(domain)
        self._places = {key: place for place, key in enumerate(keys)}

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        _check_windows(pairs)
        rows = pairs | "Rows" >> beam.FlatMap(_listed_rows, self._places, self._domain.columns)
        batches = rows | beam.BatchElements(
            _BATCH_ROWS, _BATCH_ROWS, element_size_fn=lambda pair: len(pair[1])
        )
        return _kept(batches | "Tickets" >> beam.FlatMap(_block_for_each_key, self._domain))


def check_enrolment(users: beam.PCollection, domain: Domain) -> None:
    """Refuses users who were enrolled for another domain, or in other windows than they are in."""
    now = _check_windows(users)
    for enroll, points in _enrolments(users):
        if enroll._domain != domain:
            raise InputError("Enroll and Settings have different domains; give both the same one")
        then = points.windowing.windowfn
        joined = isinstance(then, window.FixedWindows) and isinstance(now, window.GlobalWindows)
        if then != now and not joined:
            raise InputError(
                "enrolled users no longer have their own timestamps; apply WindowInto before Enroll"
            )


def _enrolments(users: beam.PCollection) -> Iterator[tuple[Enroll, beam.PCollection]]:
    """The nearest `Enroll` on each path that leads to `users`, with its input."""
    waiting, seen = [users], set()
    while waiting:
        step = whole = waiting.pop().producer
        if step is None or step in seen:
            continue
        seen.add(step)
        while whole and not isinstance(whole.transform, Enroll):
            whole = whole.parent
        if whole:
            yield whole.transform, whole.inputs[0]
        else:
            waiting += step.inputs


def _check_windows(elements: beam.PCollection) -> window.WindowFn:
    """A round needs its whole cohort, once. Returns the kind of windows."""
    windowing = elements.windowing
    if windowing.windowfn.is_merging():
        raise InputError("sessions depend on when each user was seen; use fixed or sliding windows")
    fires_once = windowing.triggerfn in (trigger.DefaultTrigger(), trigger.AfterWatermark())
    if not elements.is_bounded and not (fires_once and windowing.allowed_lateness == 0):
        raise InputError(
            "each window must fire once; use the default trigger, and allow no lateness"
        )
    return windowing.windowfn


def _kept(users: beam.PCollection) -> beam.PCollection:
    """A retry would draw other tickets, and so ask one user in two rounds."""
    return users | "Keep tickets" >> beam.Reshuffle()


def _listed_rows(
    pair: Any, places: dict[Hashable, int], columns: Sequence[str]
) -> Iterator[tuple[int, np.ndarray]]:
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], Hashable)):
        raise InputError("each element must be a pair of a key and points")
    key, points = pair
    if key in places:
        yield places[key], rows_of(points, columns)


def _block_for_each_key(
    batch: list[tuple[int, np.ndarray]], domain: Domain
) -> Iterator[tuple[int, Block]]:
    by_key = defaultdict(list)
    for place, rows in batch:
        by_key[place].append(rows)
    return ((place, _with_fresh_tickets(rows, domain)) for place, rows in by_key.items())


def _with_fresh_tickets(batch: list[np.ndarray], domain: Domain) -> Block:
    points = domain.embed(np.concatenate(batch)).points
    return Block.of(points, np.frombuffer(os.urandom(8 * len(points)), np.uint64))
