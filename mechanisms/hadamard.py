"""The Hadamard matrix H[i, j] = (-1)^parity(i & j), never built in full."""

from functools import cache

import numpy as np


def parity(values: np.ndarray) -> np.ndarray:
    return np.bitwise_count(values) & np.uint8(1)


def transform(values: np.ndarray) -> np.ndarray:
    """H @ values, for a length that is a power of two, in n log n steps."""
    result = values.copy()
    half = 1
    while half < len(values):
        pairs = result.reshape(-1, 2, half)
        difference = pairs[:, 0] - pairs[:, 1]
        pairs[:, 0] += pairs[:, 1]
        pairs[:, 1] = difference
        half *= 2
    return result


def transform_rows(rows: np.ndarray) -> np.ndarray:
    """`transform` along the last axis of float32 rows.

    H is the Kronecker product of two far smaller matrices, and BLAS multiplies by those faster
    than NumPy can take the n log n steps.
    """
    width = rows.shape[-1]
    inner = 1 << width.bit_length() // 2
    halfway = (rows.reshape(-1, inner) @ _matrix(inner)).reshape(-1, width // inner, inner)
    return (_matrix(width // inner) @ halfway).reshape(rows.shape)


@cache
def packed_rows(width: int) -> np.ndarray:
    """Each row of H as 64-bit words, low bits first, with a set bit for each -1."""
    index = np.arange(width, dtype=np.uint16)
    return np.packbits(parity(index[:, None] & index), axis=1, bitorder="little").view("<u8")


@cache
def _matrix(width: int) -> np.ndarray:
    index = np.arange(width)
    return 1 - 2 * parity(index[:, None] & index).astype(np.float32)
