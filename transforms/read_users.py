"""From a table's pieces to enrolled users."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.tables import Piece
from ldp_kmeans.tables.user_sums import UserSums
from ldp_kmeans.tables.users import ALL_SLOTS, Roster, RowCounts

_VALUES_PER_SHARD = 1 << 21  # of the users that one worker merges at a time

Tell = Callable[[RowCounts], None]
Prefetched = Callable[[], Iterator[Block] | None]  # all the blocks, if someone has read them


class ReadUsers(beam.PTransform):
    """Enrolls a table's users. Their tickets follow from the roster, so a retry changes none."""

    def __init__(
        self,
        roster: Roster,
        users: int,
        tell: Tell,
        prefetched: Prefetched | None = None,
        *,
        in_one_process: bool = False,
    ) -> None:
        super().__init__()
        self._roster, self._tell, self._prefetched = roster, tell, prefetched
        self._in_one_process = in_one_process
        self._shards = max(4, users * roster.domain.dimension // _VALUES_PER_SHARD)

    def expand(self, pipeline: Any) -> beam.PCollection:
        roster, tell, prefetched = self._roster, self._tell, self._prefetched
        # By user id, the local runner would hold all of a GroupByKey in memory.
        if prefetched or (roster.by_user_id and self._in_one_process):
            read = beam.FlatMap(_read_whole, roster, tell, prefetched)
            return pipeline | beam.Impulse() | "Read" >> read
        pieces = pipeline | "Pieces" >> beam.Create(roster.numbered_pieces())
        reader = roster.without_pieces()
        if not roster.by_user_id:
            return pieces | "Read" >> beam.FlatMap(_read_rows, reader, tell)
        return (
            pieces
            | "Read" >> beam.FlatMap(_read_users, reader, tell, self._shards)
            | "By user" >> beam.GroupByKey()
            | "One point each" >> beam.MapTuple(_merge_users)
        )


def _read_whole(
    _: bytes, roster: Roster, tell: Tell, prefetched: Prefetched | None
) -> Iterator[Block]:
    ready = prefetched() if prefetched else None
    return ready or roster.blocks(tell, ALL_SLOTS)


def _read_rows(numbered: tuple[int, Piece], reader: Roster, tell: Tell) -> Iterator[Block]:
    return reader.row_blocks(*numbered, tell)


def _read_users(
    numbered: tuple[int, Piece], reader: Roster, tell: Tell, shards: int
) -> Iterator[tuple[int, UserSums]]:
    for points, tickets in reader.read(*numbered, tell):
        yield from UserSums.of(points, tickets).by_shard(shards)


def _merge_users(_: int, parts: Iterable[UserSums]) -> Block:
    return UserSums.merge(parts).means()
