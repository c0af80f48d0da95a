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


def transform_under(rows: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """For each row of `signs` in turn, `transform_rows` of the rows times those signs.

    The signs go into the small matrices. With the users between a row's two indices, both products
    are long ones, and nothing is moved until the end.
    """
    users, width = rows.shape
    inner = 1 << width.bit_length() // 2
    parts = rows.reshape(users, -1, inner).transpose(1, 0, 2)
    for turn in signs.reshape(len(signs), -1, inner, 1):
        halfway = (parts @ (turn * _matrix(inner))).reshape(width // inner, -1)
        parts = (_matrix(width // inner) @ halfway).reshape(parts.shape)
    return parts.transpose(1, 0, 2).reshape(users, width)


@cache
def packed_rows(width: int) -> np.ndarray:
    """Each row of H as 64-bit words, low bits first, with a set bit for each -1."""
    index = np.arange(width, dtype=np.uint16)
    return np.packbits(parity(index[:, None] & index), axis=1, bitorder="little").view("<u8")


@cache
def _matrix(width: int) -> np.ndarray:
    index = np.arange(width)
    return 1 - 2 * parity(index[:, None] & index).astype(np.float32)
