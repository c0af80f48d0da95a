"""Who a table's users are: one point and one ticket for each. Needs no Beam."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.block import Block, Slots
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.tables import Piece, Table
from ldp_kmeans.tables.user_keys import count_distinct, first_of_each, keys_of

_ROWS_PER_UNCOUNTED_PIECE = 1 << 40
_MERGE_AFTER_USERS = 1 << 20


class RowCounts(NamedTuple):
    """Exact, and so not private: for the operator's terminal only."""

    rows: int = 0
    unusable: int = 0
    clipped: int = 0

    def plus(self, other: "RowCounts") -> "RowCounts":
        return RowCounts(*(mine + theirs for mine, theirs in zip(self, other)))


class Turn(NamedTuple):
    """One of `groups` fixed groups of users. A user's group follows from the id and the salt."""

    salt: int
    groups: int
    group: int

    def includes(self, keys: np.ndarray) -> np.ndarray:
        return public.keys_for(self.salt, keys) % np.uint64(self.groups) == self.group


@dataclass(frozen=True)
class Roster:
    """A ticket follows from the user's id or row number and a secret key, never from the point."""

    domain: Domain
    pieces: tuple[Piece, ...]
    ticket_key: TicketKey
    by_user_id: bool = False
    turn: Turn | None = None
    piece_rows: tuple[int, ...] | None = None
    layout: tuple[tuple[str, str], ...] = ()  # how each part of it was settled; see `Table`
    ids_as_written: bool = False  # the first release's rule, under which 7 and 7.0 are two users

    @classmethod
    def of(
        cls, table: Table, domain: Domain, ticket_key: TicketKey, user_id: str | None
    ) -> "Roster":
        return cls(domain, table.pieces, ticket_key, user_id is not None)

    def counted(self) -> tuple["Roster", int]:
        """With the number of users. Rows then have the same numbers however files cut them up."""
        if self.by_user_id:
            keys = (keys_of(rows.user_ids) for piece in self.pieces for rows in piece.read())
            turn = self.turn
            return self, count_distinct(key[turn.includes(key)] if turn else key for key in keys)
        piece_rows = tuple(piece.count_rows() for piece in self.pieces)
        return replace(self, piece_rows=piece_rows), sum(piece_rows)

    def numbered_pieces(self) -> list[tuple[int, Piece]]:
        """Each piece with the number of its first row."""
        sizes = self.piece_rows or (_ROWS_PER_UNCOUNTED_PIECE,) * len(self.pieces)
        return list(zip(accumulate(sizes, initial=0), self.pieces))

    def without_pieces(self) -> "Roster":
        return replace(self, pieces=(), piece_rows=None)

    def read(
        self, first_row: int, piece: Piece, tell: Callable[[RowCounts], None]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each row's point and ticket. By user id, the rows of one user share a ticket."""
        for rows in piece.read():
            values, start = rows.values, first_row + rows.first_row
            if self.by_user_id:
                keys = keys_of(rows.user_ids)
                if self.turn:
                    asked = self.turn.includes(keys)
                    values, keys = values[asked], keys[asked]
                tickets = self.ticket_key.tickets(keys)
            else:
                tickets = self.ticket_key.tickets(np.arange(start, start + len(values)))
            points, unusable, clipped = self.domain.embed(values)
            tell(RowCounts(len(points), unusable, clipped))
            if len(points):
                yield points, tickets

    def row_blocks(
        self, first_row: int, piece: Piece, tell: Callable[[RowCounts], None]
    ) -> Iterator[Block]:
        return (Block.of(*part) for part in self.read(first_row, piece, tell))

    def blocks(self, tell: Callable[[RowCounts], None], slots: Slots) -> Iterator[Block]:
        """The users within `slots`, read in this process."""
        pieces = (self.row_blocks(*numbered, tell) for numbered in self.numbered_pieces())
        rows = (block.within(slots) for blocks in pieces for block in blocks)
        if not self.by_user_id:
            yield from rows
        else:
            yield UserSums.merge(UserSums.of(part.points, part.tickets) for part in rows).means()


@dataclass(frozen=True, eq=False, repr=False)
class UserSums:
    """Users' rows on their way to one point each: the mean of the usable, clipped rows."""

    tickets: np.ndarray  # sorted and distinct
    totals: np.ndarray  # the sum of the points, and in the last column their number

    @classmethod
    def of(cls, points: np.ndarray, tickets: np.ndarray) -> "UserSums":
        totals = np.column_stack([points, np.ones(len(points))])
        totals[np.isnan(points[:, 0])] = 0
        return cls._grouped([cls(tickets, totals)])

    @classmethod
    def merge(cls, parts: Iterable["UserSums"]) -> "UserSums":
        held: list[UserSums] = []
        waiting = 0
        for part in parts:
            held.append(part)
            waiting += len(part.tickets)
            if waiting > _MERGE_AFTER_USERS + 2 * len(held[0].tickets):
                held, waiting = [cls._grouped(held)], 0
        return cls._grouped(held)

    @classmethod
    def _grouped(cls, parts: list["UserSums"]) -> "UserSums":
        tickets = np.concatenate([part.tickets for part in parts])
        order = np.argsort(tickets)
        starts = first_of_each(tickets[order])
        totals = np.concatenate([part.totals for part in parts]).take(order, axis=0)
        return cls(tickets[order[starts]], np.add.reduceat(totals, starts))

    def by_shard(self, shards: int) -> Iterator[tuple[int, "UserSums"]]:
        for shard, part in shard_slices(self.tickets, shards):
            yield shard, UserSums(self.tickets[part], self.totals[part])

    def means(self) -> Block:
        rows = self.totals[:, -1:]
        means = np.where(rows > 0, self.totals[:, :-1] / np.maximum(rows, 1), np.nan)
        return Block(means.astype(np.float32), self.tickets)


def shard_slices(ordered: np.ndarray, shards: int) -> Iterator[tuple[int, slice]]:
    """Cuts sorted, uniformly spread 64-bit values into equal ranges, and skips the empty ones."""
    edges = np.arange(1, shards, dtype=np.uint64) * np.uint64((2**64 - 1) // shards)
    cuts = [0, *ordered.searchsorted(edges).tolist(), len(ordered)]
    for shard, (start, stop) in enumerate(pairwise(cuts)):
        if stop > start:
            yield shard, slice(start, stop)
