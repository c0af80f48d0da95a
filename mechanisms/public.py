"""Public randomness: a fixed function of a seed and a ticket, which anyone can recompute.

It is part of the report format (wire-format.md), so it uses integer arithmetic of its own and
none of NumPy's distributions, whose streams may change.
"""

import numpy as np

SLOTS = 1 << 16  # a ticket's top 16 bits are its slot; cohorts are ranges of slots

_GOLDEN = 0x9E3779B97F4A7C15
_MASK = (1 << 64) - 1


def mix(words: np.ndarray) -> np.ndarray:
    """SplitMix64's finalizer: a bijection on uint64 in which every bit affects every other."""
    words = words ^ (words >> np.uint64(30))
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words


def keys_for(seed: int, tickets: np.ndarray) -> np.ndarray:
    """Each user's first public word under `seed`."""
    return mix(tickets ^ np.uint64(seed))


def word(keys: np.ndarray, index: int) -> np.ndarray:
    """Each user's public word number `index`; word 0 is the key itself."""
    return mix(keys + np.uint64(index * _GOLDEN & _MASK)) if index else keys


def bits(words: np.ndarray, start: int, count: int) -> np.ndarray:
    """`count` bits (at most 31) of each word as int32, from bit `start` upward."""
    return (words >> np.uint64(start)).astype(np.int32) & np.int32((1 << count) - 1)


def sequence(seed: int | np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The words at `positions` of the stream that `seed` names. They never repeat."""
    return mix(positions.astype(np.uint64) * np.uint64(_GOLDEN) + np.asarray(seed, np.uint64))


def normals(seed: int, positions: np.ndarray) -> np.ndarray:
    """Standard normal values at `positions` of a stream, by the Box-Muller transform."""
    words = sequence(seed, positions)
    radius = np.sqrt(-2 * np.log((bits(words, 40, 24) + 0.5) / (1 << 24)))
    return (radius * np.cos((bits(words, 0, 24) + 0.5) * (2 * np.pi / (1 << 24)))).astype("f4")


def slots_of(tickets: np.ndarray) -> np.ndarray:
    return (tickets >> np.uint64(48)).astype(np.uint16)
