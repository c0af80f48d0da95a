"""Public rows that help a run: where to start, what to measure, and how to describe a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import squared_distances

EXAMPLES = 3  # labels that describe a cluster
# The sample travels with the settings, in job graphs and in run.json.
MOST_ROWS, MOST_VALUES = 5000, 1_500_000
_LABEL_LENGTH = 300


@dataclass(frozen=True, eq=False)
class PublicSample:
    """Points that are no user's secret, and that may be published."""

    points: np.ndarray  # (rows, dimension), in raw units
    labels: tuple[str, ...] | None = None  # a text for each row

    @classmethod
    def of(
        cls, rows: np.ndarray, domain: Domain, labels: Sequence[str] | None = None
    ) -> "PublicSample":
        """The usable rows, or as many of them as are worth keeping, chosen at random."""
        if rows.ndim != 2 or rows.shape[1] != domain.dimension:
            raise InputError(f"the public sample must have the run's {domain.dimension} columns")
        if labels is not None and len(labels) != len(rows):
            raise InputError("the public sample needs one label for each row")
        kept = np.flatnonzero(np.isfinite(domain.embed(rows).points[:, 0]))
        if not len(kept):
            raise InputError("the public sample has no row with a number in every column")
        most = min(MOST_ROWS, MOST_VALUES // domain.dimension)
        kept = np.sort(np.random.default_rng(0).permutation(kept)[:most])
        texts = (
            None if labels is None else tuple(labels[row][:_LABEL_LENGTH] for row in kept.tolist())
        )
        points = np.asarray(rows[kept], float)
        compact = points.astype(np.float32) if np.abs(points).max() < 1e38 else points
        return cls(compact if np.array_equal(compact, points) else points, texts)

    def examples(self, centers: np.ndarray, domain: Domain) -> list[tuple[str, ...]]:
        """For each centre in the unit ball, the distinct labels of its nearest rows."""
        if self.labels is None:
            return []
        points = domain.to_unit(domain.normalized(self.points))
        nearest_first = np.argsort(squared_distances(centers, points), axis=1, kind="stable")
        return [
            tuple(filter(None, dict.fromkeys(self.labels[row] for row in rows)))[:EXAMPLES]
            for rows in nearest_first.tolist()
        ]
