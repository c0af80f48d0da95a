"""Three functions that SciPy has too, but importing it takes longer than a small run."""

import math

import numpy as np

_erfc = np.vectorize(math.erfc, otypes=[float])

Axis = int | tuple[int, ...] | None


def normal_below(levels: np.ndarray) -> np.ndarray:
    return _erfc(-levels / math.sqrt(2)) / 2


def log_total(logs: np.ndarray, axis: Axis = None) -> np.ndarray:
    """The log of the sum of exponentials. The axes that are summed keep a length of 1."""
    most = logs.max(axis=axis, keepdims=True)
    return most + np.log(np.exp(logs - most).sum(axis=axis, keepdims=True))


def softmax(logs: np.ndarray, axis: Axis = None) -> np.ndarray:
    return np.exp(logs - log_total(logs, axis))
