"""How true the nightly statuses are: `python -m benchmarks.night_changes`.

Still clusters are fitted with too large a k, night after night, through a real state directory,
and on the last night one of them really moves. Nights on which no user has a point are fitted too.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.cases import unit_ball
from benchmarks.harness import markdown, publish
from benchmarks.nightly import fitted
from ldp_kmeans.mechanisms.geometry import squared_distances
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.night_files import Charge, Loss
from ldp_kmeans.server.nights import Nights, found_nothing
from ldp_kmeans.server.results import load_model

NIGHTS, USERS, EPSILON = 14, 50_000, 4
CLUSTERS, K, RADIUS, MOVE = 4, 6, 0.1, 0.1
CASES = (("adaptive", 2), ("adaptive", 10), ("one-round", 2))  # protocol and columns


def one_run(protocol: str, dimension: int, seed: int, nights: Nights) -> Counter[str]:
    rng, counts = np.random.default_rng(seed), Counter[str]()
    centers = np.zeros((CLUSTERS, dimension))
    centers[:, :2] = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]) * rng.uniform(0.3, 0.5, (4, 2))
    for night in range(1, NIGHTS + 1):
        date, ledger = f"2026-03-{night:02d}", nights.ledger()
        centers[0, 0] -= MOVE * (night == NIGHTS)
        offsets = rng.normal(0, RADIUS / dimension**0.5, (USERS, dimension))
        points = (rng.choice(centers, USERS) + offsets).astype(np.float32)
        settings = Settings(
            domain=unit_ball(dimension),
            k=K,
            epsilon=EPSILON,
            users=USERS,
            protocol=protocol,
            seed=100 * seed + night,
        )
        if protocol == "adaptive" and (before := nights.before(date, ledger)):
            settings = replace(settings, start=before.model.as_start())
        charge = Charge(date, Loss(EPSILON), Loss(NIGHTS * EPSILON), private=False)
        ledger.charge(charge)
        nights.publish(charge, settings, {}, fitted(settings, points))
        ledger.catch_up()
        kept = [change for change in ledger.finished[date].changes if change.distance is not None]
        if night < NIGHTS:
            counts["still clusters"] += len(kept)
            counts["shifted"] += sum(one.status != "steady" for one in kept)
            counts["called moved"] += sum(one.status == "moved" for one in kept)

    model = load_model(nights.folder(date))
    movers = model.cluster_ids[squared_distances(model.centers, centers).argmin(axis=1) == 0]
    counts["real moves"] += 1
    counts["found"] += any(one.status == "moved" and one.cluster_id in movers for one in kept)
    counts["nights without points"] += 2
    for empty in (settings, replace(settings, start=None, k=4 * K)):
        counts["set aside"] += found_nothing(fitted(empty, np.full_like(points, np.nan)))
    return counts


def cells_of(totals: Counter[str]) -> dict[str, object]:
    moves, empty = totals["real moves"], totals["nights without points"]
    return {
        "still clusters that kept an id, over all nights": totals["still clusters"],
        "of those, with a centre that shifted by more than the noise": totals["shifted"],
        "of those, called `moved`": totals["called moved"],
        "real moves called `moved`": f"{totals['found']} of {moves}",
        "nights without points set aside": f"{totals['set aside']} of {empty}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help=f"of {NIGHTS} nights, for each case")
    seeds, columns = range(parser.parse_args().runs), []
    for protocol, dimension in CASES:
        totals = Counter[str]()
        for seed in seeds:
            with tempfile.TemporaryDirectory() as state:
                totals.update(one_run(protocol, dimension, seed, Nights(state)))
        columns.append(cells_of(totals))
    header = ["", *(f"{protocol}, {dimension} columns" for protocol, dimension in CASES)]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    publish("nightly.md", "changes", markdown(header, rows))


if __name__ == "__main__":
    main()
