"""The true local model's figures, for docs/operators/devices.md: `make bench-devices`.

python -m benchmarks.devices [accuracy] [advance]
"""

import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from benchmarks.cases import CASES, mixture, scorer
from benchmarks.harness import (
    COMMAND,
    WORK,
    as_input,
    centers_in,
    machine,
    markdown,
    process,
    publish,
    ratio,
)

RUNS, FIT_RUNS, TIMED_RUNS = 5, 9, 3
DROPOUT = 0.3
TABLES = {"geonames": "places-16", "flights3m": "flights"}
MODES = {  # name: (over devices, the part of users left out)
    "`fit`": (False, 0.0),
    "devices": (True, 0.0),
    "`fit` on 70% of the rows": (False, DROPOUT),
    "devices, 30% silent and every file twice": (True, DROPOUT),
}


def over_devices(run: Path, file: Path, flags: list[object], unreliable: bool) -> None:
    """open, then respond and advance in turn, each a process of its own."""
    process(COMMAND, "open", run, *flags)
    while not (run / "report.json").exists():
        before = set(run.glob("reports/*.avro"))
        process(COMMAND, "respond", run, file, "--dropout", DROPOUT * unreliable)
        for sent in set(run.glob("reports/*.avro")) - before if unreliable else ():
            shutil.copy(sent, sent.with_name(f"again-{sent.name}"))
        process(COMMAND, "advance", run, "--force")


def thinned(file: Path, left_out: float, folder: Path) -> Path:
    if not left_out:
        return file
    rows = pq.read_table(file)
    folder.mkdir(parents=True)
    pq.write_table(
        rows.filter(np.random.default_rng().random(len(rows)) >= left_out), folder / file.name
    )
    return folder / file.name


def mode_scores(task: tuple[str, str]) -> str:
    name, mode = task
    case, scores = CASES[TABLES[name]], []
    data, folder = case.load(), WORK / f"devices-{name}-{list(MODES).index(mode)}"
    file, limits = as_input(data, folder)
    score, flags = scorer(data.points, case.k), [*limits, "--k", case.k, "--epsilon", case.epsilon]
    devices, left_out = MODES[mode]
    for _ in range(RUNS if devices else FIT_RUNS):
        shutil.rmtree(folder, ignore_errors=True)
        if devices:
            over_devices(folder, file, [*flags, "--users", len(data.points)], bool(left_out))
        else:
            process(COMMAND, "fit", thinned(file, left_out, folder), *flags, "--output", folder)
        scores.append(score(centers_in(folder)))
    shutil.rmtree(folder)
    return f"{ratio(np.median(scores))} ({ratio(min(scores))} to {ratio(max(scores))})"


def accuracy(pool: ProcessPoolExecutor) -> None:
    cells = np.reshape(list(pool.map(mode_scores, product(TABLES, MODES))), (len(TABLES), -1))
    rows = [
        [name, CASES[case].k, CASES[case].epsilon, *row]
        for (name, case), row in zip(TABLES.items(), cells)
    ]
    publish("devices.md", "accuracy", markdown(["table", "k", "epsilon", *MODES], rows))


def cpu_seconds(*words: object) -> tuple[float, str]:
    """Of a whole process. Unlike the time on the clock, it does not grow with a machine's load."""
    before = os.times()
    output = process(*words).output
    after = os.times()
    spent = after.children_user + after.children_system
    return spent - before.children_user - before.children_system, output


def advance_time(_: ProcessPoolExecutor) -> None:
    data, folder, advances, fits = mixture(10**6, 10, 8, 10), WORK / "advance", [], []
    file, limits = as_input(data, folder)
    flags = [*limits, "--columns", ",".join(data.domain.columns), "--protocol", "one-round"]
    flags += ["--k", 8, "--epsilon", 2, "--users", 10**6]
    process(COMMAND, "open", folder / "answered", *flags)
    process(COMMAND, "respond", folder / "answered", file)
    for number in range(TIMED_RUNS):
        run = shutil.copytree(folder / "answered", folder / f"run-{number}")
        seconds, output = cpu_seconds(COMMAND, "advance", run)
        if "closed with 1,000,000 reports" not in output:
            raise SystemExit(f"advance did not count a million reports: {output}")
        advances.append(seconds)
        fits.append(cpu_seconds(COMMAND, "fit", file, *flags, "--output", run / "fit")[0])
    shutil.rmtree(folder)
    advancing, fitting = np.median(advances), np.median(fits)
    text = (
        f"`advance` takes **{advancing:.1f} s** of processor time for one round of 1,000,000 "
        f"reports, which is {advancing / fitting:.2f} times the {fitting:.1f} s of `fit` on as "
        "many rows (one-round, d 10, k 8, epsilon 2; whole processes in turn, medians of "
        f"{TIMED_RUNS}). {machine()}"
    )
    publish("devices.md", "advance", text)


SECTIONS = {"accuracy": accuracy, "advance": advance_time}

if __name__ == "__main__":
    with ProcessPoolExecutor(2) as workers:
        for section in sys.argv[1:] or SECTIONS:
            SECTIONS[section](workers)
