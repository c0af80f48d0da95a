"""Writes the tables and plots of docs/users/accuracy.md: `make bench`, or name some of `SECTIONS`.

python -m benchmarks.accuracy [SECTION...]
"""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import baselines, lower_bound, plots
from benchmarks.cases import (
    CASES,
    SCORED_POINTS,
    Case,
    Data,
    best_centers,
    cost,
    mixture,
    present,
    scorer,
    unit_ball,
)
from benchmarks.coverage import coverage_of, lost_clusters
from benchmarks.harness import machine, markdown, ratio, spread
from benchmarks.harness import publish as publish_on
from ldp_kmeans.mechanisms.accountant import local_epsilon
from ldp_kmeans.protocols.planner import users_needed

RUNS = 40  # of the default protocol, whose rare bad runs are of interest
FEW_RUNS = 9  # of everything else
# Too noisy on purpose, so that there are lost clusters to warn of.
LOSING_CASES = {
    "uneven, 100,000 users": Case(partial(mixture, 100_000, 10, 16, 10, zipf=True), 16, 2),
    "few-users, epsilon 0.6": CASES["few-users"]._replace(epsilon=0.6),
}
CENTRAL_EPSILON, CENTRAL_DELTA = 1, 1e-6
CENTRAL_CASES = {
    "places, k 8": Case("geonames", 8, CENTRAL_EPSILON),
    "places, k 64": Case("geonames", 64, CENTRAL_EPSILON),
    "skin": Case("skin", 5, CENTRAL_EPSILON),
    "fashion": Case("fashion49", 10, CENTRAL_EPSILON),
    "letter": Case("letter", 26, CENTRAL_EPSILON),
    "gas": Case("gas", 6, CENTRAL_EPSILON),
    "requests": Case("requests", 16, CENTRAL_EPSILON),
    "mixture, d 100": Case(partial(mixture, 100_000, 100, 64, 100), 64, CENTRAL_EPSILON),
}
CURVE_METHODS = (
    "adaptive",
    "weighted-centers",
    "one-round",
    "private Lloyd",
    "randomize, then cluster",
)
CURVE_USERS = (10**4, 3 * 10**4, 10**5, 3 * 10**5, 10**6)
CURVE_EPSILONS = (0.5, 1, 2, 4, 8)
CURVE_CASES = {  # each at the epsilon at which users vary
    "flights, k 8": Case("flights3m", 8, 2),
    "mixture, d 10, k 8": Case(partial(mixture, 10**6, 10, 8, 10), 8, 2),
}
CURVE_FIXED_USERS = 200_000
PAPER_CASES = {  # with users enough for the paper's protocol
    "mixture, d 2": Case(partial(mixture, 10**6, 2, 5, 10), 5, 2),
    "mixture, d 10": Case(partial(mixture, 10**6, 10, 8, 10), 8, 4),
}
SIZES = ("users", "d", "k", "epsilon")

publish = partial(publish_on, "accuracy.md")


class Rows(NamedTuple):
    """What the runs of one case add to two tables."""

    accuracy: list[object]
    warnings: np.ndarray  # runs that lost a cluster, those of them warned, others, those warned


def sizes(data: Data, k: int, epsilon: float) -> list[object]:
    return [f"{len(data.points):,}", data.domain.dimension, k, epsilon]


def default_rows(name: str) -> Rows:
    case = (CASES | LOSING_CASES)[name]
    data = case.load()
    runs = [baselines.found_by(data, case.k, case.epsilon) for _ in range(RUNS)]
    best = best_centers(data.points, case.k)
    scores = list(map(scorer(data.points, case.k, best), (run.centers for run in runs)))
    figures = map(ratio, np.percentile(scores, [50, 90, 100]))
    covered = (f"{part:.0%}" for part in coverage_of(data.points, runs)[:2])
    lost = lost_clusters(data.points[:SCORED_POINTS], best, runs)
    warned = np.array([run.missed for run in runs])
    return Rows(
        [name, *sizes(data, case.k, case.epsilon), *figures, *covered],
        np.sum([lost, lost & warned, ~lost, ~lost & warned], axis=1),
    )


def default(each: Callable[..., Any]) -> None:
    usual = list(each(default_rows, present(CASES)))
    figures = ("median", "90th percentile", "worst", "centres covered", "sizes covered")
    table = markdown(["case", *SIZES, *figures], (rows.accuracy for rows in usual))
    publish("adaptive", f"{table}\n\n{machine()}")
    counts = [["all of the cases above", *sum(rows.warnings for rows in usual)]]
    for name, rows in zip(LOSING_CASES, each(default_rows, LOSING_CASES)):
        counts.append([name, *rows.warnings])
    header = ["case", "runs that lost a cluster", "of those, warned", "others", "of those, warned"]
    publish("missed", markdown(header, counts))


def central_row(name: str) -> list[object]:
    case = CENTRAL_CASES[name]
    data = case.load()
    score = scorer(data.points, case.k)
    epsilon = local_epsilon(case.epsilon, CENTRAL_DELTA, len(data.points))
    ours = (baselines.protocol(data, case.k, epsilon) for _ in range(RUNS))
    theirs = baselines.central(data, case.k, case.epsilon, FEW_RUNS)
    return [name, *sizes(data, case.k, epsilon), *(spread(map(score, r)) for r in (ours, theirs))]


def central(each: Callable[..., Any]) -> None:
    header = ["table", *SIZES[:-1], "local epsilon", "ldp-kmeans", "diffprivlib"]
    publish("central", markdown(header, each(central_row, present(CENTRAL_CASES))))


def paper_row(name: str) -> list[object]:
    case = PAPER_CASES[name]
    data = case.load()
    task = (data, case.k, case.epsilon)
    runs = (baselines.METHODS["weighted-centers"](*task) for _ in range(FEW_RUNS))
    return [name, *sizes(*task), spread(map(scorer(data.points, case.k), runs))]


def paper(each: Callable[..., Any]) -> None:
    publish("paper", markdown(["case", *SIZES, "score"], each(paper_row, PAPER_CASES)))


OTHER_METHODS = [name for name in baselines.METHODS if name != "adaptive"]


def method_row(name: str) -> list[object]:
    case = CASES[name]
    data = case.load()
    score, task = scorer(data.points, case.k), (data, case.k, case.epsilon)
    found = [[baselines.METHODS[one](*task) for _ in range(FEW_RUNS)] for one in OTHER_METHODS]
    found.append(baselines.central(*task, FEW_RUNS))
    return [name, *(spread(map(score, runs)) for runs in found)]


def methods(each: Callable[..., Any]) -> None:
    header = ["case", *OTHER_METHODS, "diffprivlib (central)"]
    publish("methods", markdown(header, each(method_row, present(CASES))))


def curve_scores(name: str) -> tuple[plots.Curves, plots.Curves]:
    _, k, fixed_epsilon = case = CURVE_CASES[name]
    data = case.load()
    score = scorer(data.points, k)

    def sweep(settings: Sequence[tuple[int, float]]) -> plots.Curves:
        tasks = [(data._replace(points=data.points[:users]), k, eps) for users, eps in settings]
        return {
            method: np.array(
                [
                    [score(baselines.METHODS[method](*task)) for _ in range(FEW_RUNS)]
                    for task in tasks
                ]
            )
            for method in CURVE_METHODS
        }

    by_users = sweep([(users, fixed_epsilon) for users in CURVE_USERS])
    return by_users, sweep([(CURVE_FIXED_USERS, epsilon) for epsilon in CURVE_EPSILONS])


def curves(each: Callable[..., Any]) -> None:
    names = present(CURVE_CASES)
    by_users, by_epsilon = zip(*each(curve_scores, names))
    titles = [f"{name}, epsilon {CURVE_CASES[name].epsilon}" for name in names]
    plots.curves("error-by-users.png", "users", CURVE_USERS, dict(zip(titles, by_users)))
    titles = [f"{name}, {CURVE_FIXED_USERS:,} users" for name in names]
    plots.curves("error-by-epsilon.png", "epsilon", CURVE_EPSILONS, dict(zip(titles, by_epsilon)))


def median_row(dimension: int) -> list[object]:
    """Four clusters in one half of the ball, and 5% of users scattered far off in the other."""
    rng, users, k, epsilon = np.random.default_rng(0), 500_000, 4, 2
    side = np.eye(dimension)[0]
    corners = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) * 0.28
    truth = np.pad(corners, [(0, 0), (0, dimension - 2)]) - 0.45 * side
    points = (
        truth[rng.integers(k, size=users)]
        + rng.normal(size=(users, dimension)) * 0.05 / dimension**0.5
    )
    far = rng.random(users) < 0.05
    points[far] = 0.75 * side + rng.normal(size=(far.sum(), dimension)) * 0.2 / dimension**0.5
    domain = unit_ball(dimension)
    data = Data(domain.embed(points).points, domain)
    row, sample = sizes(data, k, epsilon), data.points[:SCORED_POINTS]
    for objective in ("median", "means"):
        runs = (baselines.protocol(data, k, epsilon, objective=objective) for _ in range(FEW_RUNS))
        row.append(spread(cost(sample, centers, 1) / cost(sample, truth, 1) for centers in runs))
    return row


def median(each: Callable[..., Any]) -> None:
    header = [*SIZES, "`--objective median`", "`--objective means`"]
    publish("median", markdown(header, each(median_row, (2, 10))))


def users_table(_: Callable[..., Any]) -> None:
    """The planner's answers, to two digits."""
    epsilons, rows = (0.5, 1, 2, 4, 8), []
    for dimension, k in ((2, 4), (2, 16), (10, 8), (10, 32), (100, 8), (100, 32)):
        needed = (users_needed(0.03, dimension, k, epsilon) for epsilon in epsilons)
        rows.append([dimension, k, *(f"{float(f'{users:.2g}'):,.0f}" for users in needed)])
    header = ["columns", "k", *(f"epsilon {epsilon}" for epsilon in epsilons)]
    publish_on("choosing-settings.md", "users", markdown(header, rows))


def lower_bounds(each: Callable[..., Any]) -> None:
    results = list(each(lower_bound.measure, ("adaptive", "weighted-centers")))
    rows = [
        [
            result["protocol"],
            *(
                f"{row['smallest_cluster']:,} ({row['false_positive_rate']:.0%})"
                if row["smallest_cluster"]
                else "none"
                for row in result["rows"]
            ),
            f"**{result['exponent']:.2f}**",
        ]
        for result in results
    ]
    counts = (f"n = {users:,}" for users in lower_bound.USERS)
    publish("lower-bound", markdown(["protocol", *counts, "fitted exponent"], rows))
    plots.lower_bound("lower-bound.png", results)


SECTIONS = {
    "default": default,
    "central": central,
    "paper": paper,
    "methods": methods,
    "curves": curves,
    "median": median,
    "users": users_table,
    "lower-bound": lower_bounds,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"unknown section {min(unknown)}; there are {', '.join(SECTIONS)}")
    with ProcessPoolExecutor(2) as pool:
        for section in sys.argv[1:] or SECTIONS:
            SECTIONS[section](pool.map)
