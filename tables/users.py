"""Who a table's users are: one point and one ticket for each. Needs no Beam."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.block import Block, Slots
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.tables import Piece, Table
from ldp_kmeans.tables.spill import Spill, new_spill
from ldp_kmeans.tables.threads import in_threads
from ldp_kmeans.tables.user_ids import in_plain_spelling
from ldp_kmeans.tables.user_keys import keys_of, numbered
from ldp_kmeans.tables.user_sums import UserSums

ALL_SLOTS = (0, public.SLOTS)
_ROWS_PER_UNCOUNTED_PIECE = 1 << 40
_RESPELT_SHARE = 0.01  # of a file's ids; fewer are oddities, and not how the file was written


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
        return cls(domain, table.pieces, ticket_key, user_id is not None, layout=table.layout)

    def counted(self) -> tuple["Roster", int]:
        """With the exact number of users. Rows then have the same numbers however they are cut."""
        if not self.by_user_id:
            piece_rows = tuple(in_threads(Piece.count_rows, self.pieces))
            return replace(self, piece_rows=piece_rows), sum(piece_rows)
        with new_spill(0) as spill:

            def set_aside(piece: Piece) -> None:
                for rows in piece.ids_only().read():
                    keys = self._keys(rows.user_ids)
                    keys = keys[self.turn.includes(keys)] if self.turn else keys
                    spill.add((piece.index, rows.first_row), keys, np.empty((len(keys), 0)))

            def count(shards: range) -> int:
                parts = [numbered(keys)[0] for _, keys in spill.read(shards)]
                return len(parts[0] if len(parts) == 1 else numbered(np.concatenate(parts))[0])

            list(in_threads(set_aside, self.pieces))
            return self, sum(in_threads(count, spill.ranges()))

    def id_spellings(self) -> set[str]:
        """For the start of each file: "plain", or "other" if `ids_as_written` changes its keys."""

        def spellings(piece: Piece) -> list[str]:
            starts = (rows.user_ids for rows in islice(piece.ids_only().read(), 1))
            shares = (np.mean(keys_of(ids) != keys_of(in_plain_spelling(ids))) for ids in starts)
            return ["other" if share > _RESPELT_SHARE else "plain" for share in shares]

        firsts = {piece.file.location: piece for piece in reversed(self.pieces)}
        return set().union(*in_threads(spellings, firsts.values()))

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
                keys = self._keys(rows.user_ids)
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
        if not self.by_user_id:
            for first_row, piece in self.numbered_pieces():
                yield from (part.within(slots) for part in self.row_blocks(first_row, piece, tell))
            return
        with new_spill(self.domain.dimension) as spill:

            def merge(shards: range) -> Block:
                return UserSums.merge(UserSums.of(*rows) for rows in spill.read(shards)).means()

            for heard in in_threads(partial(self._set_aside, spill, slots), self.pieces):
                for counts in heard:
                    tell(counts)
            yield from in_threads(merge, spill.ranges())

    def _set_aside(self, spill: Spill, slots: Slots, piece: Piece) -> list[RowCounts]:
        heard: list[RowCounts] = []
        for number, (points, tickets) in enumerate(self.read(0, piece, heard.append)):
            if slots != ALL_SLOTS:
                own = public.slots_of(tickets).astype(int)
                is_asked = (slots[0] <= own) & (own < slots[1])
                points, tickets = points[is_asked], tickets[is_asked]
            spill.add((piece.index, number), tickets, points)
        return heard

    def _keys(self, ids: pa.Array) -> np.ndarray:
        return keys_of(ids if self.ids_as_written else in_plain_spelling(ids))
