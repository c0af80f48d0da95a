"""Users' rows on their way to one point each: the mean of the usable, clipped rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.tables.user_keys import numbered

_MERGE_AFTER_VALUES = 1 << 22


@dataclass(frozen=True, eq=False, repr=False)
class UserSums:
    tickets: np.ndarray  # distinct
    totals: np.ndarray  # (dimension + 1, users): the sums of the points, and last their number

    @classmethod
    def of(cls, points: np.ndarray, tickets: np.ndarray) -> "UserSums":
        is_usable = ~np.isnan(points[:, 0])
        usable = points if is_usable.all() else np.where(is_usable[:, None], points, 0)
        return cls._grouped(tickets, [*usable.T, is_usable])

    @classmethod
    def merge(cls, parts: Iterable["UserSums"]) -> "UserSums":
        held: list[UserSums] = []
        waiting = 0
        for part in parts:
            held.append(part)
            waiting += part.totals.size
            if waiting > _MERGE_AFTER_VALUES + 2 * held[0].totals.size:
                held, waiting = [cls._joined(held)], 0
        return cls._joined(held)

    @classmethod
    def _joined(cls, parts: list["UserSums"]) -> "UserSums":
        if len(parts) == 1:
            return parts[0]
        tickets = np.concatenate([part.tickets for part in parts])
        return cls._grouped(tickets, np.hstack([part.totals for part in parts]))

    @classmethod
    def _grouped(cls, tickets: np.ndarray, columns: Iterable[np.ndarray]) -> "UserSums":
        distinct, users = numbered(tickets)
        return cls(distinct, np.array([np.bincount(users, column) for column in columns]))

    def by_shard(self, shards: int) -> Iterator[tuple[int, "UserSums"]]:
        """In equal ranges of slots, without those that are empty."""
        own = (public.slots_of(self.tickets).astype(int) * shards // public.SLOTS).astype(np.uint32)
        order = np.argsort(own, kind="stable")
        for shard, users in enumerate(np.split(order, np.cumsum(np.bincount(own)))):
            if len(users):
                yield shard, UserSums(self.tickets[users], self.totals[:, users])

    def means(self) -> Block:
        rows = np.where(self.totals[-1] > 0, self.totals[-1], np.nan)
        return Block.of((self.totals[:-1] / rows).T.astype(np.float32, order="C"), self.tickets)
