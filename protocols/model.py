"""The result of a run, in raw units. Everything in it was worked out from noisy reports."""

from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import nearest, squared_distances, squared_lengths
from ldp_kmeans.protocols.guarantee import Guarantee, doubts_about, guarantee_of
from ldp_kmeans.protocols.participation import Participation
from ldp_kmeans.protocols.progress import Progress, RoundRecord
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.settings import Settings, Start
from ldp_kmeans.protocols.uncertainty import confidence_radius

_SAME_PLACE = 1e-7  # of the unit ball: float32 points cannot tell such centres apart
_ADVICE = "More users, a larger epsilon, a smaller k, fewer columns or tighter bounds would help."


@dataclass(frozen=True, eq=False)
class Model:
    """k centres with their sizes and uncertainty, and how they were found.

    Arrays have one entry for each cluster. Distances are in raw units, or under scale "bounds"
    in parts of each column's range. A cluster with no support has size 0 and NaN uncertainty.
    """

    domain: Domain
    objective: str
    protocol: str
    guarantee: Guarantee
    users: int  # who reported
    cluster_ids: np.ndarray
    centers: np.ndarray  # (k, dimension)
    sizes: np.ndarray  # estimated users
    size_errors: np.ndarray  # standard deviations
    errors: np.ndarray  # root of the expected squared distance from the true centre
    confidence_radii: np.ndarray  # the true centre is this near, 95 times in 100
    radii: np.ndarray  # root-mean-square distance of a cluster's users; NaN if not measured
    rounds: tuple[RoundRecord, ...]
    warnings: tuple[str, ...]
    far_share: float | None = None  # the part of the users who are far from every centre
    far_share_error: float | None = None  # its standard deviation
    examples: tuple[tuple[str, ...], ...] = ()  # the labels of each centre's nearest public rows
    participation: Participation | None = None  # of a run on devices

    def assign(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For finite raw rows: the index of the nearest centre, and the distance. Not private."""
        points = self.domain.to_unit(self.domain.normalized(values))
        centers = self.domain.to_unit(self.centers)
        index = nearest(points, centers)
        return index, np.sqrt(squared_lengths(points - centers[index])) * self.domain.distance_unit

    def as_start(self, domain: Domain | None = None) -> Start | None:
        """The clusters with support, for a later run (in `domain`, if another) to start from."""
        domain, own = domain or self.domain, self.domain.columns
        if missing := set(domain.columns) - set(own):
            raise InputError(f"the model to start from has no column {min(missing)!r}")
        found = self.sizes > 0
        if not found.any():
            return None
        centers = self.centers[found][:, [own.index(column) for column in domain.columns]]
        radii_hold = domain == self.domain and np.isfinite(self.radii[found]).all()
        return Start(
            centers,
            self.sizes[found] / max(self.users, 1),
            self.radii[found] if radii_hold else None,
            self.guarantee.private,
        )


def model_of(
    settings: Settings,
    progress: Progress,
    unit: str = "row",
    participation: Participation | None = None,
) -> Model:
    """Turns a finished run into exactly k distinct centres, the largest cluster first."""
    found, domain, k = progress.clusters, settings.domain, settings.k
    if found is None:
        raise ValueError("the run has not finished")
    users = sum(record.new_users for record in progress.history)
    guarantee = guarantee_of(settings, users, unit)
    centers = domain.project(found.centers)
    kept, shares = _distinct(centers, found.shares)
    if not users:
        kept, shares = kept[:0], shares[:0]
    missing = k - len(kept)

    def padded(values: np.ndarray, filler: float = np.nan) -> np.ndarray:
        return np.concatenate([values, np.full(missing, filler)])

    errors = found.errors[kept] * domain.distance_unit
    rng = np.random.default_rng(settings.public_seed)
    return Model(
        domain=domain,
        objective=settings.objective,
        protocol=settings.protocol,
        guarantee=guarantee,
        users=users,
        cluster_ids=np.arange(k),
        centers=domain.to_raw(_with_placeholders(centers[kept], k, domain, rng)),
        sizes=padded(_sizes(shares, users), 0).astype(np.int64),
        size_errors=padded(found.share_errors[kept] * users),
        errors=padded(errors),
        confidence_radii=padded(confidence_radius(errors, domain.dimension)),
        radii=padded(found.radii[kept] * domain.distance_unit),
        rounds=progress.history,
        warnings=(
            *_privacy_warnings(settings),
            *doubts_about(guarantee, users),
            *_accuracy_warnings(found, k, missing, participation),
        ),
        far_share=found.far_share if users else None,
        far_share_error=found.far_share_error if users else None,
        examples=_examples(settings, centers[kept]),
        participation=participation,
    )


def _distinct(centers: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices of distinct centres, largest first, with the shares of their twins added in."""
    totals: dict[int, float] = {}
    for index in np.argsort(-shares, kind="stable").tolist():
        if shares[index] > 0 and np.isfinite(centers[index]).all():
            kept = list(totals)
            twins = np.flatnonzero(squared_lengths(centers[kept] - centers[index]) < _SAME_PLACE**2)
            home = kept[twins[0]] if len(twins) else index
            totals[home] = totals.get(home, 0.0) + shares[index]
    order = sorted(totals, key=lambda index: -totals[index])
    return np.array(order, int), np.array([totals[index] for index in order])


def _sizes(shares: np.ndarray, users: int) -> np.ndarray:
    """Noise can push the shares past the whole, which is the one thing known for sure."""
    return np.maximum(np.rint(shares / max(shares.sum(), 1) * users), 1)


def _with_placeholders(
    centers: np.ndarray, k: int, domain: Domain, rng: np.random.Generator
) -> np.ndarray:
    """Adds centres far from the others, where they take next to no users from real clusters."""
    if len(centers) == k:
        return centers
    if not len(centers):
        centers = np.zeros((1, domain.dimension))
    spots = domain.project(rng.uniform(-1, 1, (4 * k + 16, domain.dimension)) * domain.half_widths)
    room = squared_distances(spots, centers).min(axis=1)
    chosen = []
    for _ in range(k - len(centers)):
        chosen.append(int(room.argmax()))
        room = np.minimum(room, squared_lengths(spots - spots[chosen[-1]]))
    return np.concatenate([centers, spots[chosen]])


def _examples(settings: Settings, centers: np.ndarray) -> tuple[tuple[str, ...], ...]:
    """For each of the k clusters; a placeholder has none."""
    examples = settings.public.examples(centers, settings.domain) if settings.public else []
    return (*examples, *[()] * (settings.k - len(centers))) if examples else ()


def is_about_placeholders(warning: str) -> bool:
    return "placeholders of size 0" in warning


def _privacy_warnings(settings: Settings) -> list[str]:
    if settings.seed is not None:
        return ["NOT PRIVATE: the seed makes the noise repeatable. For experiments only."]
    if not settings.private:
        return ["NOT PRIVATE: the run started from the centres of a seeded run."]
    return []


def _accuracy_warnings(
    found: Clusters, k: int, missing: int, participation: Participation | None
) -> list[str]:
    """Noise is blamed only where who took part does not explain what is missing."""
    warnings = list(participation.warnings()) if participation else []
    explained = bool(warnings)
    if missing == k:
        warnings.append(
            "No cluster was found: all centres are placeholders of size 0."
            if explained
            else "Noise hid every cluster, unless few users had a usable point: all centres are "
            f"placeholders of size 0. {_ADVICE}"
        )
    elif missing:
        warnings.append(
            f"Only {k - missing} of {k} clusters were found; the other centres are placeholders "
            "of size 0."
            if explained
            else f"Only {k - missing} of {k} clusters stand out of the noise; the other centres "
            "are placeholders of size 0. Unless the data has no more clusters, "
            f"{_ADVICE[0].lower()}{_ADVICE[1:]}"
        )
    if found.missed and missing < k:
        advice = "" if explained else " A larger k, more users or a larger epsilon would help."
        warnings.append(
            "A cluster was probably missed: some users have no centre near them, or share one "
            f"with another cluster. About {found.far_share or 0:.1%} were counted far from every "
            f"centre.{advice}"
        )
    return warnings
