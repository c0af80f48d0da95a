"""The time that `advance` takes, for docs/operators/devices.md: `make bench-devices`."""

import os
import shutil

import numpy as np

from benchmarks.cases import mixture
from benchmarks.harness import (
    COMMAND,
    WORK,
    as_input,
    machine,
    process,
    publish,
)

TIMED_RUNS = 3


def cpu_seconds(*words: object) -> tuple[float, str]:
    """Of a whole process. Unlike the time on the clock, it does not grow with a machine's load."""
    before = os.times()
    output = process(*words).output
    after = os.times()
    spent = after.children_user + after.children_system
    return spent - before.children_user - before.children_system, output


def advance_time() -> None:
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


if __name__ == "__main__":
    advance_time()
