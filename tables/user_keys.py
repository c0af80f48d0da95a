"""64-bit keys for user ids, and telling the distinct ones apart."""

import numpy as np
import pyarrow as pa

from ldp_kmeans.mechanisms import public
from ldp_kmeans.tables import arrays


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


def numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and each key's position among them. Hashing is quicker than sorting."""
    encoded = arrays.from_numbers(keys).dictionary_encode()
    return arrays.numbers(encoded.dictionary), arrays.numbers(encoded.indices).astype(np.intp)
