"""Tickets for users who have no device to draw their own: a keyed function of who each one is.

A ticket decides when a user is asked. To anyone without the key, tickets are independent and
uniform, which is what the central guarantee needs (docs/users/privacy.md). No result holds the key.
"""

import hashlib
import secrets
from dataclasses import dataclass, field

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

KEY_BYTES = 32
_CHUNK = 1 << 14  # blocks that stay in the processor's cache


@dataclass(frozen=True)
class TicketKey:
    secret: bytes = field(repr=False)

    @classmethod
    def new(cls, seed: int | None = None) -> "TicketKey":
        """Fresh from the operating system, or fixed by an experiment's `seed`."""
        if seed is None:
            return cls(secrets.token_bytes(KEY_BYTES))
        return cls(hashlib.sha256(f"tickets:{seed}".encode()).digest())

    def tickets(self, identities: np.ndarray) -> np.ndarray:
        """The first 64 bits of each identity's AES block. Identities are row numbers or id keys."""
        # ECB is AES itself, block by block: the keyed function that is wanted here.
        cipher = Cipher(algorithms.AES(self.secret), modes.ECB()).encryptor()
        tickets, blocks = np.empty(len(identities), np.uint64), np.zeros((_CHUNK, 2), "<u8")
        for start in range(0, len(identities), _CHUNK):
            part = identities[start : start + _CHUNK]
            blocks[: len(part), 0] = part
            encrypted = cipher.update(blocks[: len(part)].data.cast("B"))
            tickets[start : start + _CHUNK] = np.frombuffer(encrypted, "<u8")[::2]
        return tickets
