"""Fewer clusters from a finished model, and which number of them to choose.

A model's centres, sizes and radii are a private summary of the data. Only that is read here, so
none of this costs any privacy.
"""

from dataclasses import replace
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.protocols.model import Model, is_about_placeholders
from ldp_kmeans.protocols.public_sample import EXAMPLES
from ldp_kmeans.protocols.settings import check_request
from ldp_kmeans.protocols.solvers import POWERS, solve, ward_groups, ward_merges
from ldp_kmeans.protocols.uncertainty import confidence_radius

# Among evenly spread users no centre saves more than 1.71 times what the next one does, in logs:
# a segment's cost goes 1, 1/4, 1/9. The rest is room for noise.
_SHARP_BEND = 2.5
_LEAST_SAVING = 0.1  # of the squared cost; a centre that saves less is no cluster of its own
_SURE_SIGMAS = 3.0  # among hundreds of empty places, noise alone makes sizes up to about this


class _Summary(NamedTuple):
    """A model's clusters with support, in the units of its distances."""

    rows: np.ndarray  # in the model
    centers: np.ndarray
    shares: np.ndarray  # a cluster that may be noise counts for little
    squares: np.ndarray  # users' mean squared distance from the centre; its error if unmeasured


def recluster(model: Model, k: int) -> Model:
    """The model with its clusters merged into k. It keeps the model's guarantee."""
    summary = _summary(model)
    check_request(k, None, model.domain.dimension)
    if k > len(summary.rows):
        raise InputError(
            f"the model found {len(summary.rows)} clusters, so it cannot give {k}; "
            "more take a new run"
        )
    rng, start = np.random.default_rng(0), _ward_centers(summary, k)
    best = solve(summary.centers, summary.shares, k, model.objective, rng, start=start)
    members = best.labels == np.arange(len(best.centers))[:, None]
    sizes = members @ model.sizes[summary.rows]
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    return _merged(model, summary, members[order], best.centers[order])


def estimated_costs(model: Model) -> np.ndarray:
    """The cost for each user with 1, 2, ... clusters, up to all that the model found.

    Where radii were not measured, it leaves out the users' spread within the model's clusters.
    """
    summary, power = _summary(model), POWERS[model.objective]
    if not len(summary.rows):
        return np.zeros(0)
    labels, squares = np.arange(len(summary.rows)), summary.squares.copy()
    costs = [summary.shares @ squares ** (power / 2)]
    for kept, absorbed, _ in ward_merges(summary.centers, summary.shares):
        labels[labels == absorbed] = kept
        group = labels == kept
        middle = np.average(summary.centers[group], axis=0, weights=summary.shares[group])
        squares[group] = summary.squares[group] + squared_lengths(summary.centers[group] - middle)
        costs.append(summary.shares @ squares ** (power / 2))
    return np.minimum.accumulate(costs[::-1])


def suggested_k(costs: np.ndarray, objective: str) -> int | None:
    """The last k whose centre saves far more than any later one, or None if there is none.

    It takes two later centres to tell, so the model needs a larger k than the answer.
    """
    if not (len(costs) and costs[-1] > 0):
        return None
    savings = -np.diff(np.log(costs)) * 2 / POWERS[objective]  # of centre 2, 3, ...
    for k in range(len(costs) - 2, 1, -1):
        if savings[k - 2] > max(_SHARP_BEND * savings[k - 1 :].max(), _LEAST_SAVING):
            return k
    return None


def _summary(model: Model) -> _Summary:
    rows, domain = np.flatnonzero(model.sizes), model.domain
    radii = np.where(np.isfinite(model.radii), model.radii, model.errors)[rows]
    sigmas = model.sizes[rows] / np.maximum(np.nan_to_num(model.size_errors[rows]), 1e-9)
    shares = model.sizes[rows] / (1 + np.exp(_SURE_SIGMAS * (_SURE_SIGMAS - sigmas)))
    return _Summary(
        rows,
        domain.to_unit(model.centers[rows]) * domain.distance_unit,
        shares / (shares.sum() or 1),
        np.nan_to_num(radii, posinf=0) ** 2,
    )


def _ward_centers(summary: _Summary, k: int) -> np.ndarray:
    labels, _ = ward_groups(summary.centers, summary.shares, k)
    members = (labels == np.unique(labels)[:, None]) * summary.shares
    return members @ summary.centers / members.sum(axis=1, keepdims=True)


def _merged(model: Model, summary: _Summary, members: np.ndarray, centers: np.ndarray) -> Model:
    domain, rows = model.domain, summary.rows
    sizes, size_variances = members @ model.sizes[rows], model.size_errors[rows] ** 2
    parts = members * summary.shares / (members @ summary.shares)[:, None]
    apart = squared_lengths(summary.centers - centers[members.argmax(axis=0)])
    # A wrong size moves the merged centre toward its part, or away.
    shifts = members @ (size_variances * apart) / sizes**2
    errors = np.sqrt(parts**2 @ model.errors[rows] ** 2 + shifts)
    return replace(
        model,
        cluster_ids=np.arange(len(centers)),
        centers=domain.to_raw(centers / domain.distance_unit),
        sizes=sizes,
        size_errors=np.sqrt(members @ size_variances),
        errors=errors,
        confidence_radii=confidence_radius(errors, domain.dimension),
        radii=np.sqrt(parts @ (model.radii[rows] ** 2 + apart)),
        warnings=tuple(text for text in model.warnings if not is_about_placeholders(text)),
        examples=model.examples and tuple(_examples(model, rows[group]) for group in members),
    )


def _examples(model: Model, rows: np.ndarray) -> tuple[str, ...]:
    """The parts' nearest examples in turn, the largest part first."""
    parts = [model.examples[row] for row in rows[np.argsort(-model.sizes[rows], kind="stable")]]
    in_turn = (label for label in chain(*zip_longest(*parts)) if label is not None)
    return tuple(dict.fromkeys(in_turn))[:EXAMPLES]
