"""Which of tonight's clusters have been seen before, so that they keep their ids."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from ldp_kmeans.protocols.model import Model
from ldp_kmeans.server.cluster_changes import families
from ldp_kmeans.server.compared_clusters import ComparedClusters, comparable

_ABOUT_AS_NEAR = 2  # parts of sizes up to 2 to 1 lie this unevenly about the centre of the whole


def with_stable_ids(
    model: Model,
    earlier: Model | None,
    unused_id: int,
    neighbours: Sequence[Model] = (),
    older: Sequence[Model] = (),
) -> Model:
    """Gives each cluster the id that it had, or else a fresh one from `unused_id` upward.

    `neighbours` may have named tonight's new clusters already, as the night after a backfill has.
    `older` nights, the latest first, give an id back to a cluster that is just where it was.
    Placeholders are no clusters, and count down from -1.
    """

    def measured(models: Sequence[Model | None]) -> list[ComparedClusters]:
        usable = (one for one in models if one and comparable(one, model.domain))
        return [ComparedClusters.of(one, model.domain) for one in usable if one.sizes.any()]

    tonight, adjacent = ComparedClusters.of(model, model.domain), measured([earlier, *neighbours])
    known: dict[int, int] = {}
    for nights, reach in ((adjacent + measured(older), _same_place), (adjacent, _near_enough)):
        for night in nights if tonight.ids else ():
            _inherit(night, tonight, reach(night, tonight), known)
    fresh, supported = count(unused_id), model.sizes > 0
    ids = -np.cumsum(~supported, dtype=np.int64)
    ids[supported] = [known[i] if i in known else next(fresh) for i in range(supported.sum())]
    return replace(model, cluster_ids=ids)


def _same_place(old: ComparedClusters, new: ComparedClusters) -> np.ndarray:
    """For each pair: whether each centre lies within the other cluster, give or take the noise."""
    within = np.minimum(old.radii[:, None], new.radii) + old.noise_with(new)
    return old.distances_to(new) <= within


def _near_enough(old: ComparedClusters, new: ComparedClusters) -> np.ndarray:
    """For each pair: within half-way to the old one's neighbour, or a whole and its part."""
    gaps = old.distances_to(old)
    np.fill_diagonal(gaps, np.inf)
    near = old.distances_to(new) <= gaps.min(axis=1)[:, None] / 2
    for family in families(old, new):
        if family.is_in_place:
            near[np.ix_(family.old, family.new)] = True
    return near


def _inherit(
    old: ComparedClusters, new: ComparedClusters, allowed: np.ndarray, known: dict[int, int]
) -> None:
    """Adds to `known`, the ids by index in `new`, the closest allowed pairs first.

    A least-cost assignment would rather shift a whole row of ids than leave one unmatched.
    """
    distances, pairs = old.distances_to(new), np.argwhere(allowed)
    closest_first = pairs[np.argsort(distances[*pairs.T], kind="stable")].tolist()
    taken, partners = set(known.values()), {}
    for i, j in closest_first:
        if j not in known and old.ids[i] not in taken:
            known[j], partners[j] = old.ids[i], i
            taken.add(old.ids[i])
    # When a split cluster is whole again it keeps its first id, whichever half lay nearer.
    for i, j in closest_first:
        is_half = j in partners and distances[i, j] <= _ABOUT_AS_NEAR * distances[partners[j], j]
        if is_half and old.ids[i] not in taken:
            known[j] = min(known[j], old.ids[i])
            taken.add(old.ids[i])
