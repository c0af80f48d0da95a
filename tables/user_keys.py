"""64-bit keys for user ids, and counting the distinct ones in bounded memory."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ldp_kmeans.mechanisms import public

_EXACT_UP_TO = 1 << 21  # distinct users; past it the count is off by about 0.07%


def keys_of(ids: pa.Array) -> np.ndarray:
    """A hash of each id's UTF-8 bytes. Nightly rotation stores its effect, so it never changes."""
    _, offset_bytes, text = ids.buffers()
    offsets = np.frombuffer(offset_bytes, np.int32)[ids.offset : ids.offset + len(ids) + 1]
    padded = np.concatenate([np.frombuffer(text, np.uint8), np.zeros(8, np.uint8)])
    words_at = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    positions, left = offsets[:-1].astype(np.int64), np.diff(offsets).astype(np.int64)
    keys = public.mix(left.astype(np.uint64))
    active = np.flatnonzero(left)
    while len(active):
        excess = (8 * np.maximum(8 - left[active], 0)).astype(np.uint64)
        keys[active] = public.mix(keys[active] ^ (words_at[positions[active]] << excess >> excess))
        positions[active] += 8
        left[active] -= 8
        active = active[left[active] > 0]
    return keys


def count_distinct(blocks: Iterable[np.ndarray], exact_up_to: int = _EXACT_UP_TO) -> int:
    """Keeps the smallest keys only: how closely they lie tells how many there are in all."""
    smallest = np.zeros(0, np.uint64)
    for keys in blocks:
        if len(smallest) > exact_up_to:
            keys = keys[keys < smallest[-1]]
        merged = np.sort(np.concatenate([smallest, np.sort(keys)]), kind="stable")
        smallest = merged[first_of_each(merged)][: exact_up_to + 1]
    if len(smallest) <= exact_up_to:
        return len(smallest)
    return round(exact_up_to * 2**64 / int(smallest[-1]))


def first_of_each(ordered: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts."""
    starts = np.ones(len(ordered), bool)
    starts[1:] = ordered[1:] != ordered[:-1]
    return np.flatnonzero(starts)
