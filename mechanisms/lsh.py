"""The Euclidean locality sensitive hash family: near points collide, far ones seldom do.

A function cuts space into slabs along a few Gaussian directions, and then hashes the tuple of
slab numbers down to a universe that a histogram can cover.
"""

from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError

MAX_PROJECTIONS = 64
MAX_VALUE_BITS = 20
MAX_MAGNITUDE = 1e5  # of a published number; keeps slab numbers within 32 bits


def check_array(name: str, array: np.ndarray, *shape: int | None, below: int | None = None) -> None:
    """Refuses a published array unless it has `shape`, where None stands for any length.

    With `below` it must hold whole numbers from 0 up to that, and otherwise moderate numbers.
    """
    if not (
        isinstance(array, np.ndarray)
        and array.ndim == len(shape)
        and all(wanted in (None, found) for wanted, found in zip(shape, array.shape))
    ):
        raise InputError(f"a question's {name} must be an array of the right shape")
    if below is None:
        valid = array.dtype.kind in "fiu" and (np.abs(array) <= MAX_MAGNITUDE).all()
    else:
        valid = array.dtype.kind in "iu" and ((array >= 0) & (array < below)).all()
    if not valid:
        raise InputError(f"a question's {name} must hold numbers within range")


@dataclass(frozen=True, eq=False)
class EuclideanLsh:
    projections: np.ndarray  # (projections, dimension), in slabs for each unit of length
    offsets: np.ndarray  # (projections,), in slabs
    multipliers: np.ndarray  # (projections,), below 2^32
    value_bits: int

    def __post_init__(self) -> None:
        check_array("projections", self.projections, None, None)
        count = len(self.projections)
        check_array("offsets", self.offsets, count)
        check_array("multipliers", self.multipliers, count, below=1 << 32)
        if not (1 <= count <= MAX_PROJECTIONS and 1 <= self.value_bits <= MAX_VALUE_BITS):
            raise InputError("the sizes of a hash function are out of range")

    @classmethod
    def sample(
        cls, dimension: int, count: int, width: float, value_bits: int, rng: np.random.Generator
    ) -> "EuclideanLsh":
        """A function of `count` projections, each cut into slabs of the given width."""
        projections = rng.standard_normal((count, dimension)) / width
        multipliers = rng.integers(1 << 32, size=count)
        return cls(projections.astype(np.float32), rng.random(count), multipliers, value_bits)

    @property
    def dimension(self) -> int:
        return self.projections.shape[1]

    @property
    def universe(self) -> int:
        return 1 << self.value_bits

    def __call__(self, points: np.ndarray) -> np.ndarray:
        slabs = self.projections.astype(points.dtype, copy=False) @ points.T
        slabs += self.offsets.astype(points.dtype)[:, None]
        terms = np.floor(slabs).astype(np.int32).view(np.uint32)
        terms *= self.multipliers.astype(np.uint32)[:, None]
        total = terms.sum(axis=0, dtype=np.uint32)
        return (total >> np.uint32(32 - self.value_bits)).astype(np.intp)
