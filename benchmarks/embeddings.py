"""The figures of docs/users/embeddings.md: `python -m benchmarks.embeddings [SECTION...]`.

Runs are unseeded and in memory, and randomize user by user. Sections that need the tables
`requests` and `requests-public` are skipped unless both are in `cases.TABLES`.
"""

import sys
from collections.abc import Callable
from functools import cache

import numpy as np
import pyarrow.parquet as pq
from sklearn.cluster import KMeans

from benchmarks import cases, harness
from ldp_kmeans.mechanisms import codebook, hadamard_sums
from ldp_kmeans.mechanisms.geometry import into_ball, nearest, squared_lengths
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.public_sample import PublicSample
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.protocols.uncertainty import confidence_radius

PAGE = "embeddings.md"
RUNS = 9
GAIN_POINTS = 20_000
SAMPLE_ROWS = 2000
K = 16  # for `requests`


def runs(
    points: np.ndarray,
    k: int,
    epsilon: float,
    public: np.ndarray | None = None,
    rounds: int | None = None,
) -> list[Clusters]:
    domain = cases.unit_ball(points.shape[1])
    sample = None if public is None else PublicSample.of(public, domain)
    common = {"domain": domain, "k": k, "epsilon": epsilon, "public": sample, "rounds": rounds}
    fresh = (Settings(users=len(points), **common) for _ in range(RUNS))
    return [run_on_points(protocol_for(settings), points).clusters for settings in fresh]


@cache
def embeddings(name: str) -> np.ndarray:
    column = pq.read_table(cases.TABLES / f"{name}.parquet")["embedding"].combine_chunks()
    return into_ball(column.flatten().to_numpy().reshape(len(column), -1)).astype(np.float32)


@cache
def gain_scale() -> tuple[float, float]:
    """The cost of one centre on `requests`, and that of non-private k-means."""
    scored = embeddings("requests")[:GAIN_POINTS]
    best = KMeans(K, n_init=3, random_state=0).fit(scored).cluster_centers_
    return cases.cost(scored, scored.mean(axis=0)[None]), cases.cost(scored, best)


def gains(found: list[Clusters]) -> str:
    """The median gain on `requests`, and what nine runs in ten reach."""
    one, best = gain_scale()
    scored = embeddings("requests")[:GAIN_POINTS]
    values = [(one - cases.cost(scored, run.centers)) / (one - best) for run in found]
    return f"{np.median(values):.2f} ({np.quantile(values, 0.1):.2f})"


def costs(found: list[Clusters], score: Callable[[np.ndarray], float]) -> str:
    """The median cost, and what nine runs in ten stay under."""
    median, high = np.quantile([score(run.centers) for run in found], [0.5, 0.9])
    return f"{harness.ratio(median)} ({harness.ratio(high)})"


def covered(found: list[Clusters], points: np.ndarray) -> str:
    """How often the 95% intervals hold the true centres, and the true sizes."""
    centers, sizes = [], []
    for run in found:
        homes = nearest(points, run.centers)
        members = (homes == np.arange(len(run.centers))[:, None]).astype(np.float32)
        counts = members.sum(axis=1)
        truth = members @ points / np.maximum(counts, 1)[:, None]
        radii = confidence_radius(run.errors, points.shape[1])
        centers += list(squared_lengths(truth - run.centers) <= radii**2)
        sizes += list(np.abs(counts / len(points) - run.shares) <= 1.96 * run.share_errors)
    return f"{np.mean(centers):.0%}, {np.mean(sizes):.0%}"


def noise() -> str:
    rows = [
        [
            epsilon,
            *(f"{kind.sum_variance(epsilon, K, 256):.2g}" for kind in (codebook, hadamard_sums)),
        ]
        for epsilon in (1, 4, 8, 12, 16)
    ]
    return harness.markdown(["epsilon", "`cell-sums`", "`hadamard-sums`"], rows)


def requests() -> str:
    points, public, rows = embeddings("requests"), embeddings("requests-public"), []
    for epsilon in (4, 6.4, 12):
        wide, helped = runs(points, K, epsilon), runs(points, K, epsilon, public)
        rows.append([epsilon, gains(wide), gains(helped), covered(wide, points)])
    header = ["epsilon", "no sample", "with `requests-public`", "covered"]
    return harness.markdown(header, rows)


def samples() -> str:
    points, public = embeddings("requests"), embeddings("requests-public")
    users, alike = points[:-SAMPLE_ROWS], points[-SAMPLE_ROWS:]
    rows = [
        [name, gains(runs(users, K, 4, sample))]
        for name, sample in (
            ("None", None),
            ("`requests-public` with its columns reversed, so about nothing", public[:, ::-1]),
            ("200 rows of `requests-public`", public[:200]),
            ("1,000 rows of it", public[:1000]),
            ("5,000 rows of it", public),
            (f"The {SAMPLE_ROWS:,} rows that were held out", alike),
        )
    ]
    return harness.markdown(["public sample", "gain at epsilon 4"], rows)


def rounds() -> str:
    counts = (2, 4, 8, 16)
    row = [gains(runs(embeddings("requests"), K, 6.4, rounds=count)) for count in counts]
    return harness.markdown(["`--rounds`", *counts], [["gain at epsilon 6.4", *row]])


def mixtures() -> str:
    corner = cases.mixture(100_000, 128, 8, 20).points / 20
    corner[:, 0] += 0.9
    rows = []
    for name, points, k, epsilon in (
        ("Tight, all in one corner of the ball", corner, 8, 3),
        ("Uneven, radius 0.33", cases.mixture(100_000, 128, 16, 3, zipf=True).points, 16, 4),
        ("Overlapping, radius 0.67", cases.mixture(100_000, 128, 16, 1.5).points, 16, 6),
    ):
        score, wide = cases.scorer(points, k), runs(points, k, epsilon)
        shape = [points.shape[1], k, epsilon]
        rows.append([name, *shape, costs(wide, score), covered(wide, points)])
    header = ["clusters", "d", "k", "epsilon", "cost", "covered"]
    return harness.markdown(header, rows)


def lacking() -> str:
    rows = []
    for dimension, separation, epsilon in ((10, 10, 1), (128, 20, 3)):
        points = cases.mixture(100_000 + SAMPLE_ROWS, dimension, 8, separation).points
        users, alike = points[:-SAMPLE_ROWS], points[-SAMPLE_ROWS:]
        partial = alike[KMeans(8, n_init=3, random_state=0).fit_predict(alike) < 5]
        other = cases.mixture(SAMPLE_ROWS, dimension, 8, separation, seed=1).points
        score = cases.scorer(users, 8)
        found = (runs(users, 8, epsilon, sample) for sample in (None, alike, partial, other))
        rows.append([dimension, epsilon, *(costs(one, score) for one in found)])
    header = ["d", "epsilon", "no sample", "all 8 clusters", "5 of the 8", "8 other clusters"]
    return harness.markdown(header, rows)


MADE_UP = (noise, mixtures, lacking)
REAL = (requests, samples, rounds)

if __name__ == "__main__":
    sections = {section.__name__: section for section in MADE_UP + REAL}
    if unknown := set(sys.argv[1:]) - set(sections):
        raise SystemExit(f"no section {min(unknown)}; there are {', '.join(sections)}")
    files = [cases.TABLES / f"{name}.parquet" for name in ("requests", "requests-public")]
    for name in sys.argv[1:] or sections:
        if sections[name] in REAL and not all(file.exists() for file in files):
            print(f"{name}: skipped, as {cases.TABLES} lacks the embeddings")
        else:
            harness.publish(PAGE, name, sections[name]())
    harness.publish(PAGE, "machine", harness.machine())
