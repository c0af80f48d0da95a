"""What became of each cluster between two nights.

A centre also shifts when the same users are divided up in another way. Then the clusters that took
part, taken together, have the centre that they had: that tells a split or a merge from a move.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ldp_kmeans.protocols.model import Model
from ldp_kmeans.schemas.night_files import Change
from ldp_kmeans.server.compared_clusters import ComparedClusters, comparable

_ERRORS_IN_95 = 2


class Family(NamedTuple):
    """Old and new clusters, by index, that may hold the same users."""

    old: np.ndarray
    new: np.ndarray
    shift: float  # between the two nights' centres of them all
    noise: float  # in that shift

    @property
    def is_in_place(self) -> bool:
        return self.shift <= self.noise


def changes_between(
    earlier: Model | None, model: Model, seen: Collection[int] = ()
) -> tuple[Change, ...]:
    """Compares two models that have stable ids. `seen` are the ids of all earlier nights."""
    new = ComparedClusters.of(model, model.domain)
    old = (
        ComparedClusters.of(earlier, model.domain)
        if earlier and comparable(earlier, model.domain)
        else None
    )
    changes = {
        id_: Change(id_, "returned" if id_ in seen else "appeared", 0.0, float(share))
        for id_, share in zip(new.ids, new.shares)
    }
    if earlier:
        gone = ComparedClusters.of(earlier, earlier.domain)
        for id_, share in zip(gone.ids, gone.shares):
            changes.setdefault(id_, Change(id_, "vanished", float(share), 0.0))
    if old and old.ids and new.ids:
        changes |= {change.cluster_id: change for change in _related(old, new, changes)}
    return tuple(changes[id_] for id_ in sorted(changes))


def families(
    old: ComparedClusters, new: ComparedClusters, same: np.ndarray | bool = False
) -> list[Family]:
    """Those that overlap, and then also those that are each other's nearest, in either direction.

    The second kind is for protocols that measure no radii, and for merges of distant clusters.
    """
    distances = old.distances_to(new)
    overlap = (distances <= old.radii[:, None] + new.radii) | same
    nearest = (distances == distances.min(axis=0)) | (distances == distances.min(axis=1)[:, None])
    return [
        _family(old, new, olds, news)
        for linked in (overlap, overlap | nearest)
        for olds, news in _components(linked)
        if len(olds) + len(news) > 2
    ]


def _related(
    old: ComparedClusters, new: ComparedClusters, alone: dict[int, Change]
) -> Iterator[Change]:
    distances, noise = old.distances_to(new), old.noise_with(new)
    same = np.equal.outer(old.ids, new.ids)
    kin = families(old, new, same)
    related = distances <= old.radii[:, None] + new.radii
    for family in kin:
        related[np.ix_(family.old, family.new)] |= family.is_in_place

    for i, j in np.argwhere(same).tolist():
        distance, limit = float(distances[i, j]), float(noise[i, j])
        status = "steady"
        if distance > limit:
            own = (family for family in kin if j in family.new)
            divisions = (_division(family, new, j, distance) for family in own)
            status = next(filter(None, divisions), "moved")
        shares = float(old.shares[i]), float(new.shares[j])
        yield Change(new.ids[j], status, *shares, distance, limit)
    for ones, others, axis in ((new, old, 0), (old, new, 1)):
        nearest = np.where(related, distances, np.inf).argmin(axis=axis)
        for index in np.flatnonzero(related.any(axis=axis) & ~same.any(axis=axis)):
            yield replace(alone[ones.ids[index]], overlaps=others.ids[nearest[index]])


def _division(family: Family, new: ComparedClusters, j: int, distance: float) -> str | None:
    """How the family was divided anew, if that explains its member's shift by `distance`."""
    more = len(family.new) - len(family.old)
    # Had the member moved by itself, it would have taken the family's centre this far along.
    if_moved = distance * (1 if more else new.shares[j] / new.shares[family.new].sum())
    if family.shift > max(family.noise, if_moved / 2):
        return None
    return "split" if more > 0 else "merged" if more < 0 else "regrouped"


def _family(
    old: ComparedClusters, new: ComparedClusters, olds: np.ndarray, news: np.ndarray
) -> Family:
    (before, noise_before), (after, noise_after) = _center(old, olds), _center(new, news)
    shift = float(np.linalg.norm(after - before))
    return Family(olds, news, shift, float(np.hypot(noise_before, noise_after)))


def _center(clusters: ComparedClusters, members: np.ndarray) -> tuple[np.ndarray, float]:
    """Of all their users, with its confidence radius. Noisy shares pull it to and fro too."""
    shares, centers = clusters.shares[members], clusters.centers[members]
    center = shares @ centers / shares.sum()
    levers = np.linalg.norm(centers - center, axis=1)
    errors = np.hypot(
        shares * clusters.confidence_radii[members],
        _ERRORS_IN_95 * clusters.share_errors[members] * levers,
    )
    return center, float(np.linalg.norm(errors) / shares.sum())


def _components(linked: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns that chains of links connect."""
    left = np.asarray(linked.any(axis=1))
    while left.any():
        rows = np.arange(len(left)) == left.argmax()
        while True:
            columns = linked[rows].any(axis=0)
            grown = linked[:, columns].any(axis=1)
            if (grown == rows).all():
                break
            rows = grown
        left &= ~rows
        yield np.flatnonzero(rows), np.flatnonzero(columns)
