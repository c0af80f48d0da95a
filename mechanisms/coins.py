"""Private coins: the randomness that the guarantee rests on, and that the server never learns."""

import hashlib
import os
import secrets
from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms import public


def derive_seed(seed: int | None, purpose: str) -> int:
    """A 64-bit seed: fresh from the operating system, or fixed by an experiment's `seed`."""
    if seed is None:
        return secrets.randbits(64)
    return int.from_bytes(hashlib.sha256(f"{purpose}:{seed}".encode()).digest()[:8], "big")


@dataclass(frozen=True)
class Coins:
    """Coins from the operating system. With a `seed` they repeat, and nothing is private.

    There is no generator state, so copies of this object on two workers cannot share noise.
    """

    seed: int | None = None
    # Lets the work for a report depend on its coin. On a device, the time taken would betray it.
    untimed: bool = False

    def draw(self, keys: np.ndarray, count: int = 1, attempt: int = 0) -> np.ndarray:
        """Uniform uint32 values of shape (users, count).

        Seeded coins follow each user's key, so they do not depend on how users fall into blocks.
        """
        if self.seed is None:
            fresh = os.urandom(4 * len(keys) * count)
            return np.frombuffer(fresh, np.uint32).reshape(len(keys), count)
        stream = public.sequence(derive_seed(self.seed, f"coins {attempt}"), np.arange(count))
        return public.mix(keys[:, None] ^ stream).astype(np.uint32)
