"""A block of users: the element that every driver passes around in place of single rows."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms import public

Slots = tuple[int, int]  # a half-open range of `public.SLOTS`


@dataclass(frozen=True, eq=False)
class Block:
    """Raw (not private) points in the unit ball with their users' tickets, in order of slot."""

    points: np.ndarray  # (users, dimension) float32; NaN marks a user with no usable point
    tickets: np.ndarray  # (users,) uint64

    @classmethod
    def of(cls, points: np.ndarray, tickets: np.ndarray) -> "Block":
        order = np.argsort(public.slots_of(tickets), kind="stable")
        return cls(points.astype(np.float32, copy=False).take(order, axis=0), tickets[order])

    def __len__(self) -> int:
        return len(self.tickets)

    def __repr__(self) -> str:
        # Runners log the elements that fail.
        return f"Block({len(self)} users)"

    def within(self, slots: Slots) -> "Block":
        """The users whose slot is in the range, without a copy."""
        # Not `searchsorted`: it gives up the interpreter's lock, which is dear to get back.
        part = slice(*(bisect_left(self.tickets, int(edge) << 48) for edge in slots))
        return Block(self.points[part], self.tickets[part])
