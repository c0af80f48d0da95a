"""Warm against cold starts over 14 nights of drifting clusters: `python -m benchmarks.nightly`.

Every user's report is really randomized, by the in-memory driver. Warm nights go through a real
state directory, so the ledger, the stored model and the cluster ids are the command's own.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from benchmarks.cases import SCORED_POINTS, cost, unit_ball
from benchmarks.harness import markdown, publish, spread
from ldp_kmeans.mechanisms.geometry import into_ball, squared_distances
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.model import Model, model_of
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.night_files import Charge, Loss
from ldp_kmeans.server.nights import Nights
from ldp_kmeans.server.results import load_model

NIGHTS, APPEARS, VANISHES = 14, 6, 10
K = 8  # the last cluster appears and the first vanishes, so there are 7, then 8, then 7
RADIUS, DRIFT = 0.1, 0.02  # a cluster's root-mean-square radius, and its step each night


class Case(NamedTuple):
    users: int
    dimension: int
    epsilon: float


CASES = (Case(100_000, 10, 1), Case(100_000, 10, 2), Case(100_000, 32, 2))


class Night(NamedTuple):
    warm: float  # cost over that of the true centres
    cold: float
    ids: dict[int, int]  # the published id of each true cluster that the warm start found
    statuses: dict[int, str]  # by published id


def drifting(case: Case, seed: int) -> Iterator[tuple[np.ndarray, dict[int, np.ndarray]]]:
    """Each night's points, and the true centres by number."""
    rng = np.random.default_rng(seed)
    starts, headings = rng.normal(size=(2, K, case.dimension))
    starts *= 0.65 / np.linalg.norm(starts, axis=1, keepdims=True)
    headings *= DRIFT / np.linalg.norm(headings, axis=1, keepdims=True)
    for night in range(1, NIGHTS + 1):
        centers = starts + (night - 1) * headings
        present = range(night >= VANISHES, K - (night < APPEARS))
        offsets = rng.normal(0, RADIUS / case.dimension**0.5, (case.users, case.dimension))
        points = into_ball(centers[rng.choice(present, case.users)] + offsets)
        yield points.astype(np.float32), {number: centers[number] for number in present}


def simulate(case: Case, seed: int, nights: Nights) -> Iterator[Night]:
    ledger, domain = nights.ledger(), unit_ball(case.dimension)
    for night, (points, truth) in enumerate(drifting(case, seed), 1):
        date = f"2026-03-{night:02d}"
        settings = Settings(
            domain=domain, k=K, epsilon=case.epsilon, users=case.users, seed=100 * seed + night
        )
        cold = warm = fitted(settings, points)
        charge = Charge(date, Loss(case.epsilon), Loss(NIGHTS * case.epsilon), private=False)
        ledger.charge(charge)
        if before := nights.before(date, ledger):
            settings = replace(settings, start=before.model.as_start())
            warm = fitted(settings, points)
        nights.publish(charge, settings, {}, warm)
        ledger.catch_up()

        sample = points[:SCORED_POINTS]
        best = cost(sample, np.array(list(truth.values())))
        yield Night(
            cost(sample, warm.centers) / best,
            cost(sample, cold.centers) / best,
            _ids_found(load_model(nights.folder(date)), truth),
            {change.cluster_id: change.status for change in ledger.finished[date].changes},
        )


def fitted(settings: Settings, points: np.ndarray) -> Model:
    return model_of(settings, run_on_points(protocol_for(settings), points))


def _ids_found(model: Model, truth: dict[int, np.ndarray]) -> dict[int, int]:
    """A true cluster's id is the oldest among the centres within two of its radii."""
    distances = squared_distances(np.array(list(truth.values())), model.centers)
    near = (distances < (2 * RADIUS) ** 2) & (model.sizes > 0)
    return {
        number: int(model.cluster_ids[row].min()) for number, row in zip(truth, near) if row.any()
    }


def summary(runs: list[list[Night]]) -> dict[str, str]:
    """Night 1 is cold either way, so it is left out."""
    warm, cold = np.array([[night[:2] for night in run[1:]] for run in runs]).T
    kept = [
        before.ids[number] == night.ids[number]
        for run in runs
        for before, night in pairwise(run)
        for number in before.ids.keys() & night.ids.keys()
    ]
    appeared = [_reported(run, K - 1, APPEARS, APPEARS) == "appeared" for run in runs]
    found_next = [K - 1 in run[APPEARS].ids for run in runs]
    vanished = [_reported(run, 0, VANISHES - 1, VANISHES) == "vanished" for run in runs]
    return {
        "cost, cold": spread(cold.ravel()),
        "cost, warm": spread(warm.ravel()),
        "nights on which warm is better": f"{(warm < cold).sum()} of {warm.size}",
        f"cost on night {APPEARS}, cold": spread(cold[APPEARS - 2]),
        f"cost on night {APPEARS}, warm": spread(warm[APPEARS - 2]),
        "new cluster reported on its night": f"{sum(appeared)} of {len(runs)}",
        "new cluster found by the night after": f"{sum(found_next)} of {len(runs)}",
        "lost cluster reported on its night": f"{sum(vanished)} of {len(runs)}",
        "ids kept from night to night": f"{sum(kept)} of {len(kept)}",
    }


def _reported(run: list[Night], number: int, seen_on: int, night: int) -> str | None:
    cluster_id = run[seen_on - 1].ids.get(number)
    return None if cluster_id is None else run[night - 1].statuses.get(cluster_id)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="of 14 nights, for each case")
    seeds = range(parser.parse_args().runs)
    columns = []
    for case in CASES:
        with tempfile.TemporaryDirectory() as state:
            runs = [list(simulate(case, seed, Nights(f"{state}/{seed}"))) for seed in seeds]
        columns.append(summary(runs))
    header = ["", *(f"{case.dimension} columns, epsilon {case.epsilon}" for case in CASES)]
    rows = ([name, *(column[name] for column in columns)] for name in columns[0])
    publish("nightly.md", "warm", markdown(header, rows))


if __name__ == "__main__":
    main()
