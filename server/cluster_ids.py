"""Which of tonight's clusters are last night's: stable ids, and what changed.

It reads published models only, so it costs no privacy.
"""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.geometry import squared_distances
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.schemas.night_files import Change

_ABOUT_AS_NEAR = 2  # parts of sizes up to 2 to 1 lie this unevenly about the centre of the whole


class _Clusters(NamedTuple):
    """A model's clusters with support, measured in tonight's domain."""

    ids: list[int]
    centers: np.ndarray
    shares: list[float]
    confidence_radii: np.ndarray
    radii: np.ndarray  # zero where the protocol does not measure them


def comparable(model: Model, domain: Domain) -> bool:
    return set(domain.columns) <= set(model.domain.columns)


def with_stable_ids(
    model: Model, earlier: Model | None, unused_id: int, later: Model | None = None
) -> Model:
    """Gives each cluster the id that it had, or else a fresh one from `unused_id` upward.

    A backfilled night also has a `later` one, which may have named its new clusters already.
    Placeholders are no clusters, and count down from -1.
    """
    tonight = _clusters(model, model.domain)
    known: dict[int, int] = {}
    for neighbour in (earlier, later):
        if neighbour is not None and comparable(neighbour, model.domain):
            for index, id_ in _inherited_ids(_clusters(neighbour, model.domain), tonight).items():
                if id_ not in known.values():
                    known.setdefault(index, id_)
    fresh, supported = count(unused_id), model.sizes > 0
    ids = -np.cumsum(~supported, dtype=np.int64)
    ids[supported] = [known[i] if i in known else next(fresh) for i in range(supported.sum())]
    return replace(model, cluster_ids=ids)


def changes_between(earlier: Model | None, model: Model) -> tuple[Change, ...]:
    """Compares two models that have stable ids."""
    new = _clusters(model, model.domain)
    if earlier is None or not comparable(earlier, model.domain):
        changes = [Change(id_, "appeared", 0.0, share) for id_, share in zip(new.ids, new.shares)]
        if earlier is not None:
            old = _clusters(earlier, earlier.domain)
            changes += [Change(i, "vanished", share, 0.0) for i, share in zip(old.ids, old.shares)]
        return tuple(sorted(changes, key=lambda change: change.cluster_id))

    old = _clusters(earlier, model.domain)
    distances, noise = _distances(old, new), _noise(old, new)
    overlap = distances <= old.radii[:, None] + new.radii
    changes = []
    for j, (id_, share) in enumerate(zip(new.ids, new.shares)):
        if id_ in old.ids:
            i = old.ids.index(id_)
            distance, limit = float(distances[i, j]), float(noise[i, j])
            status = "moved" if distance > limit else "steady"
            changes.append(Change(id_, status, old.shares[i], share, distance, limit))
        else:
            source = _nearest_id(old, distances[:, j], overlap[:, j])
            changes.append(Change(id_, "appeared", 0.0, share, overlaps=source))
    for i, (id_, share) in enumerate(zip(old.ids, old.shares)):
        if id_ not in new.ids:
            home = _nearest_id(new, distances[i], overlap[i])
            changes.append(Change(id_, "vanished", share, 0.0, overlaps=home))
    return tuple(sorted(changes, key=lambda change: change.cluster_id))


def _clusters(model: Model, domain: Domain) -> _Clusters:
    own, found = model.domain, model.sizes > 0
    order = [own.columns.index(column) for column in domain.columns]
    # Under other bounds a ball becomes an ellipsoid, whose longest axis stands in for it.
    stretch = (own.units[order] / domain.units).max() * domain.distance_unit / own.distance_unit
    return _Clusters(
        model.cluster_ids[found].tolist(),
        domain.to_unit(model.centers[found][:, order]) * domain.distance_unit,
        (model.sizes[found] / max(model.users, 1)).tolist(),
        np.nan_to_num(model.confidence_radii[found], posinf=0) * stretch,
        np.nan_to_num(model.radii[found], posinf=0) * stretch,
    )


def _inherited_ids(old: _Clusters, new: _Clusters) -> dict[int, int]:
    """By index in `new`."""
    pairs, distances = _closest_first(old, new), _distances(old, new)
    partners: dict[int, int] = {}
    taken = set()
    for i, j in pairs:
        if j not in partners and i not in taken:
            partners[j] = i
            taken.add(i)
    ids = {j: old.ids[i] for j, i in partners.items()}
    # When a split cluster is whole again it keeps its first id, whichever half lay nearer.
    for i, j in pairs:
        if i not in taken and distances[i, j] <= _ABOUT_AS_NEAR * distances[partners[j], j]:
            ids[j] = min(ids[j], old.ids[i])
            taken.add(i)
    return ids


def _closest_first(old: _Clusters, new: _Clusters) -> list[tuple[int, int]]:
    """Pairs that may be one cluster: within its own radius or half-way to its old neighbour.

    A least-cost assignment would rather shift a whole row of ids than leave one unmatched.
    """
    gaps = _distances(old, old)
    np.fill_diagonal(gaps, np.inf)
    half_way = gaps.min(axis=1, initial=np.inf)[:, None] / 2
    within = np.minimum(old.radii[:, None], new.radii) + _noise(old, new)
    distances = _distances(old, new)
    pairs = np.argwhere(distances <= np.maximum(half_way, within))
    return [(i, j) for i, j in pairs[np.argsort(distances[*pairs.T], kind="stable")].tolist()]


def _distances(old: _Clusters, new: _Clusters) -> np.ndarray:
    return np.sqrt(squared_distances(old.centers, new.centers))


def _noise(old: _Clusters, new: _Clusters) -> np.ndarray:
    """Two nights' errors are independent, so they add in squares."""
    return np.hypot(old.confidence_radii[:, None], new.confidence_radii)


def _nearest_id(clusters: _Clusters, distances: np.ndarray, allowed: np.ndarray) -> int | None:
    return clusters.ids[np.where(allowed, distances, np.inf).argmin()] if allowed.any() else None
