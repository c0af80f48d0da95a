"""What the benchmarks share: running the command, and writing their figures into the docs."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.cases import TABLES, Data

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "build" / "bench"
RIVALS = ROOT / "benchmarks" / "rivals"
RIVAL_PYTHON = ROOT / "build" / "rivals" / "bin" / "python"
COMMAND = Path(sys.executable).with_name("ldp-kmeans")


class Outcome(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


# A child's peak memory starts from its parent's, so a small process stands between them.
_METER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[2:])
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit
json.dump([time.perf_counter() - start, peak], open(sys.argv[1], "w"))
sys.exit(code)
"""


def process(*words: object) -> Outcome:
    """Runs a program to its end. A failure ends the benchmark."""
    with tempfile.NamedTemporaryFile("r") as meter:
        command = [sys.executable, "-S", "-c", _METER, meter.name, *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{' '.join(map(str, words))} failed:\n{done.stderr}")
        return Outcome(*json.load(meter), done.stdout)


def as_input(data: Data, folder: Path) -> tuple[Path, list[object]]:
    """The data as a file, and the flags that state its domain."""
    if data.table:
        bounds = TABLES / f"{data.table}.bounds.json"
        return TABLES / f"{data.table}.parquet", ["--bounds", bounds, "--scale", "bounds"]
    folder.mkdir(parents=True, exist_ok=True)
    columns = dict(zip(data.domain.columns, np.ascontiguousarray(data.points.T)))
    pq.write_table(pa.table(columns), folder / "points.parquet", use_dictionary=False)
    return folder / "points.parquet", ["--radius", 1]


def ratio(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:.1f}" if value < 100 else f"{value:,.0f}"


def spread(scores: Iterable[float]) -> str:
    """The median, and in brackets the 90th percentile."""
    return "{} ({})".format(*map(ratio, np.percentile(list(scores), [50, 90])))


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine() -> str:
    cpu = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    return (
        f"Measured on {time.strftime('%Y-%m-%d')} on {os.cpu_count()} cores "
        f"({found[1] if found else platform.machine()}), Python {platform.python_version()}, "
        f"NumPy {np.__version__}, Beam {version('apache-beam')}, "
        f"scikit-learn {version('scikit-learn')}."
    )


def publish(page: str, name: str, text: str) -> None:
    """Replaces what stands between `<!-- NAME -->` and `<!-- end -->` on a page of the docs."""
    (path,), start = ROOT.glob(f"docs/*/{page}"), f"<!-- {name} -->"
    before, found, rest = path.read_text().partition(start)
    if not found:
        raise SystemExit(f"{path} has no {start}")
    path.write_text(f"{before}{start}\n{text}\n{rest[rest.index('<!-- end -->') :]}")
    print(f"{text}\n", flush=True)
