"""Writes the tables of docs/users/speed.md: `make bench-speed`, on an otherwise idle machine.

python -m benchmarks.speed [rivals] [scale] [flink]
"""

import compileall
import json
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow.parquet as pq
from sklearn.cluster import KMeans

from benchmarks import large_tables
from benchmarks.cases import TABLES, has_table, mixture, table
from benchmarks.harness import (
    COMMAND,
    RIVAL_PYTHON,
    RIVALS,
    ROOT,
    WORK,
    as_input,
    machine,
    markdown,
    process,
    publish,
)
from deploy.cluster import fetch
from deploy.cluster.cluster import Cluster
from ldp_kmeans import LocalKMeans, load_model
from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.histogram import Histogram
from ldp_kmeans.protocols.rounds import chunks

RUNS, LONG_RUNS = 7, 3
FOLDER = WORK / "speed"
FLIGHTS, FLIGHT_BOUNDS = large_tables.FLIGHTS, TABLES / "flights3m.bounds.json"
FLIGHT_FLAGS = ("--bounds", FLIGHT_BOUNDS, "--scale", "bounds", "--k", 16, "--epsilon", 1)
OUTPUT = ("--output", FOLDER / "out")
HISTOGRAM_EPSILON, HISTOGRAM_BINS, HISTOGRAM_USERS = 1.0, 64, 2_000_000
EQUAL_VARIANCE = 1.15  # a rival within this factor counts as equal, to its advantage

PLAIN_KMEANS = {  # the rivals' environment has an older scikit-learn
    "faiss on all points": (RIVAL_PYTHON, "faiss"),
    "faiss on its default sample": (RIVAL_PYTHON, "faiss-default"),
    "scikit-learn": (sys.executable, "scikit-learn"),  # last, as it takes minutes on wide tables
}

Row = list[object]


def in_turn(*sides: Callable[[], float], last_runs: int = RUNS) -> list[float]:
    """Median seconds of each side. Taking turns spreads any disturbance over all of them.

    The last side has only `last_runs` of the turns, evenly spaced.
    """
    own_turns = np.linspace(0, RUNS - 1, last_runs).round()
    times: list[list[float]] = [[] for _ in sides]
    for turn in range(RUNS):
        for side, seconds in zip(sides if turn in own_turns else sides[:-1], times):
            seconds.append(side())
    return [float(np.median(seconds)) for seconds in times]


def whole(*words: object) -> Callable[[], float]:
    return lambda: process(*words).seconds


def timed(work: Callable[[], object]) -> Callable[[], float]:
    def seconds() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return seconds


def compared(case: str, ours: float, other: str, theirs: float) -> Row:
    ratio = f"{ours / theirs:.{2 if ours > theirs / 10 else 3}f}"
    return [case, f"{ours:.2f} s", other, f"{theirs:.2f} s", f"**{ratio}**"]


def against_whole_processes(
    case: str, flags: Sequence[object], rival_words: Sequence[object], last_runs: int = RUNS
) -> Iterator[Row]:
    """`rival_words` start with the file that both sides read."""
    ours, *theirs = in_turn(
        whole(COMMAND, "fit", rival_words[0], *flags, *OUTPUT),
        *(
            whole(python, RIVALS / "plain_kmeans.py", method, *rival_words)
            for python, method in PLAIN_KMEANS.values()
        ),
        last_runs=last_runs,
    )
    return (compared(case, ours, name, seconds) for name, seconds in zip(PLAIN_KMEANS, theirs))


def against_plain_kmeans() -> Iterator[Row]:
    if has_table("flights3m"):
        words = (FLIGHTS, 16, FLIGHT_BOUNDS)
        yield from against_whole_processes("`fit` on flights3m", FLIGHT_FLAGS, words)
        data = table("flights3m")
        bounds = (-data.domain.half_widths, data.domain.half_widths)
        estimators = LocalKMeans(16, epsilon=1, bounds=bounds), KMeans(16, n_init=1)
        ours, theirs = in_turn(*(timed(partial(one.fit, data.points)) for one in estimators))
        yield compared("The estimator on flights3m in memory", ours, "scikit-learn", theirs)

    file, limits = as_input(mixture(10**6, 100, 8, 100), FOLDER)
    flags = (*limits, "--k", 8, "--epsilon", 2)
    yield from against_whole_processes("`fit` on a mixture, 1M x 100", flags, (file, 8), LONG_RUNS)

    if large_tables.REQUESTS.exists():
        flags = ("--radius", 1, "--k", 64, "--epsilon", 8)
        words = (large_tables.embeddings(FOLDER), 64)
        yield from against_whole_processes("`fit` on embeddings, 1M x 256", flags, words, LONG_RUNS)


def against_pure_ldp() -> Row:
    oracle = Histogram.best(HISTOGRAM_EPSILON, HISTOGRAM_BINS)
    items = np.random.default_rng(0).integers(HISTOGRAM_BINS, size=HISTOGRAM_USERS, dtype=np.int32)
    tickets, usable = public.sequence(0, np.arange(len(items))), np.ones(len(items), bool)

    def randomize_and_aggregate() -> None:
        total = oracle.empty()
        for part in chunks(len(items), 1):
            keys = public.keys_for(1, tickets[part])
            total += oracle.tally(oracle.privatize(items[part], usable[part], keys, Coins()), keys)

    rate = len(items) / in_turn(timed(randomize_and_aggregate))[0]
    variance = oracle.estimate(oracle.empty()).variance
    found = process(
        RIVAL_PYTHON, RIVALS / "histogram_oracles.py", HISTOGRAM_EPSILON, HISTOGRAM_BINS
    )
    equals = {
        name: one["rate"]
        for name, one in json.loads(found.output).items()
        if one["variance"] <= EQUAL_VARIANCE * variance
    }
    name = max(equals, key=lambda name: equals[name])
    ours, theirs = 1e7 / rate, 1e7 / equals[name]
    return compared("Ten million histogram reports, by rate", ours, f"pure-ldp's {name}", theirs)


def rivals() -> None:
    header = ["case", "ours", "the other side", "its time", "ratio"]
    rows = [*against_plain_kmeans(), against_pure_ldp()]
    publish("speed.md", "rivals", f"{markdown(header, rows)}\n\n{machine()}")


def by_size() -> Iterator[Row]:
    parts = large_tables.flights_as_parts(FOLDER)
    inputs = {
        "`fit` on 3 million rows of Parquet": [FLIGHTS],
        "`fit` on 30 million rows of Parquet": [parts],
        "The same with `--user-id`, for 15 million users": [
            parts,
            "--user-id",
            large_tables.USER_ID,
        ],
        "`fit` on 30 million rows in one CSV file": [large_tables.flights_as_csv(FOLDER)],
    }
    runs = [
        [process(COMMAND, "fit", *words, *FLIGHT_FLAGS, *OUTPUT)[:2] for words in inputs.values()]
        for _ in range(LONG_RUNS)
    ]
    for name, (seconds, peak) in zip(inputs, np.median(runs, axis=0)):
        yield [name, f"{seconds:.1f} s", f"{peak / 1e9:.2f} GB"]


def start_up() -> Iterator[Row]:
    commands = {
        "`--help`": (COMMAND, "--help"),
        "`plan`": (COMMAND, "plan", "--users", 10**6, "--dim", 7, "--k", 16, "--epsilon", 1),
        "Importing the device client": (sys.executable, "-c", "from ldp_kmeans import Device"),
    }
    for name, seconds in zip(commands, in_turn(*(whole(*words) for words in commands.values()))):
        yield [name, f"{seconds:.2f} s", ""]


def scale() -> None:
    rows = [*by_size(), *start_up()]
    header = ["case", "time", "peak memory"]
    publish("speed.md", "scale", f"{markdown(header, rows)}\n\n{machine()}")


def flink() -> None:
    folder, cluster, rows = large_tables.flights_as_parts(FOLDER), Cluster("bench"), []
    users = sum(pq.read_metadata(file).num_rows for file in folder.iterdir())
    cluster.start()
    try:
        for parallelism in (1, 2):
            flags = (
                "--runner",
                "FlinkRunner",
                "--flink_master",
                cluster.flink_master,
                "--parallelism",
                parallelism,
            )
            outcome = process(
                fetch.PYTHON, "-m", "ldp_kmeans", "fit", folder, *FLIGHT_FLAGS, *OUTPUT, *flags
            )
            if load_model(FOLDER / "out").users != users:
                raise SystemExit("the Flink job did not count every user once")
            job = max(cluster.rest("/jobs/overview")["jobs"], key=lambda job: job["start-time"])
            steps = cluster.rest(f"/jobs/{job['jid']}")["vertices"]
            moved = sum(step["metrics"]["write-bytes"] for step in steps)
            rows.append(
                [
                    parallelism,
                    f"{outcome.seconds:.0f} s",
                    f"{job['duration'] / 1000:.0f} s",
                    f"{moved / 1e9:.2f} GB",
                    f"{moved / users:.0f}",
                ]
            )
    finally:
        cluster.stop()
    header = ["parallelism", "whole command", "Flink job", "passed between tasks", "bytes a user"]
    publish("speed.md", "flink", markdown(header, rows))


if __name__ == "__main__":
    sections = {"rivals": rivals, "scale": scale, "flink": flink}
    for package in ROOT.glob("*/__init__.py"):
        compileall.compile_dir(package.parent, quiet=1)  # as pip does for the other side
    shutil.rmtree(FOLDER, ignore_errors=True)
    for section in sys.argv[1:] or sections:
        if section == "rivals" or has_table("flights3m"):
            sections[section]()
        else:
            print(f"Skipped {section}: flights3m is not in {TABLES}; see docs/users/accuracy.md.")
    shutil.rmtree(FOLDER, ignore_errors=True)
