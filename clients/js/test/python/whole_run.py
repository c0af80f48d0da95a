"""Whole runs through `serve` with JavaScript devices, beside the Python client's on those points.

`python -m clients.js.test.python.whole_run RUNS` prints the table of docs/clients/javascript.md.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clients.js.test.python import node
from ldp_kmeans.mechanisms.geometry import squared_distances
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.server.results import load_model
from ldp_kmeans.server.run_directory import RunDirectory
from tests import support

DEVICES, EPSILON, ROUNDS = 20_000, 4, 4
POINTS = support.blobs(DEVICES)
PYTHON_RUNS = 40


class Played(NamedTuple):
    sent: int  # reports that the collector acknowledged
    counted: int
    cost: float


def cost(centers):
    """Over that of the three clusters' own means, which is the least possible."""
    means = np.array([part.mean(axis=0) for part in np.array_split(POINTS, len(support.CENTERS))])
    found, least = (squared_distances(POINTS, its).min(axis=1) for its in (centers, means))
    return found.sum() / least.sum()


def javascript_run(folder):
    run, bounds = folder / "run", support.write_bounds(folder)
    request = ("--k", len(support.CENTERS), "--epsilon", EPSILON, "--users", DEVICES)
    assert support.run("open", run, *request, "--bounds", bounds, "--rounds", ROUNDS) == 0
    # POINTS is sorted by cluster, and a round that closes at its quota would always miss the same.
    arrivals = np.random.default_rng(0).permutation(POINTS)
    fleet = json.dumps({"epsilon": EPSILON, "points": arrivals.tolist()})
    command = [*node.NODE, "test/python/play.ts", run]
    output = subprocess.check_output(command, cwd=node.PACKAGE, input=fleet, text=True)
    model = load_model(run)
    return Played(json.loads(output)["sent"], model.users, cost(model.centers))


def python_costs(folder):
    """The run in `folder` again and again, with the Python client's randomizer and no HTTP."""
    settings = RunDirectory.load(str(folder / "run")).settings
    points = settings.domain.embed(POINTS).points
    for seed in range(PYTHON_RUNS):
        seeded = replace(settings, seed=seed, public_seed=-1)
        yield cost(model_of(seeded, run_on_points(protocol_for(seeded), points)).centers)


def main(runs):
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(sys.stderr):
        folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in range(runs)]
        costs = {
            "JavaScript": [javascript_run(folder).cost for folder in folders],
            "Python": list(python_costs(folders[0])),
        }
    for client, its in costs.items():
        median, ninetieth = np.percentile(its, [50, 90])
        print(f"| {client} | {len(its)} | {median:.4f} | {ninetieth:.4f} | {max(its):.4f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]))
