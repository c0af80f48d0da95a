"""What each heuristic and constant of the adaptive protocol buys. Writes adaptive.md's tables.

    python -m benchmarks.ablation [heuristics] [constants] [fit] [count] [--runs N]

Trying one change at a time would need thousands of runs for each, to see its rare bad ones. So
every run makes a few changes at random, and least squares tells their effects apart. Runs are
seeded, and are compared only within a block that shares its case, tickets and coins.
"""

import argparse
import ast
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import tuning
from benchmarks.baselines import found_by
from benchmarks.cases import scorer
from benchmarks.coverage import coverage_of
from benchmarks.harness import markdown, publish
from benchmarks.tuning import TUNING_CASES, altered
from ldp_kmeans.protocols.adaptive import Adaptive
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.settings import Settings

BLOCK = 8  # runs that share a seed
CHANCE = 0.15  # that a run makes any one change
BAD = 1.2  # times a case's median score
LEAST_EXCESS = 0.03  # added to every excess cost, so that its log is steady near zero
MOST_EXCESS = 1.0  # in that log, over the case's median; worse runs show in the count of bad ones
WANTED_COVERAGE = 0.95

Changes = Mapping[str, Mapping[str, object]]


def _unchanged(cells: Any, *_: object, **__: object) -> Any:
    return cells


HEURISTICS: Changes = {
    "Merging and splitting in the search": {"explored": _unchanged},
    "Splitting glaring cells even if faint": {"GLARING": 1e9},
    "Keeping separate cells apart in the search": {"TOUCH": 1e9},
    "Splitting up to k while settling": {"filled": _unchanged},
    "Dropping empty cells": {"surviving": _unchanged},
    "New cells for strays": {"with_strays": lambda grid, known, *_: (known, grid)},
    "A second survey of a corner": {"corner": lambda *_: None},
    "Joining adjacent boxes": {"_joined": lambda grid, found, boxes: found},
    "A least radius for faint boxes": {"FAINT_RADIUS": 0},
    "Counting whole cells in few columns": {"SEARCH_FAR_PART": 0},
    "The finest sums for small tables": {"FEW_VALUES": 0},
    "Shares from the reports of sums": {"read_free_shares": _unchanged},
    "Making shares add up": {"balanced": _unchanged},
    "Outliers in outer rings": {"_with_outliers": _unchanged},
    "Drift when borders move": {"DRIFT": 0},
    "Keeping spare cells until the end": {"LEAST_FILL": 0},
    "Allowing for surprises": {"SURPRISE": 1e-9},
    "Not refuting a cell by a quiet sum": {"QUIET_EVIDENCE": -1e9},
    "Scepticism in choosing the k clusters": {"SCEPTICISM": 1, "CLOUD_SCEPTICISM": 1},
    "Not merging separate clusters for a doubtful one": {"APART": 1e9},
    "Hindsight": {"revised": _unchanged},
}


def constant_changes() -> Changes:
    """Every constant that is one number, lowered and raised. Limits (MIN_, MAX_) are not tuned."""
    changes = {}
    for name, node in tuning.constants()[0].items():
        if not isinstance(node, ast.Constant) or name.startswith(("_", "MIN_", "MAX_")):
            continue
        for factor in (1 / 1.5, 1.5):
            value = node.value * factor
            if isinstance(node.value, int):
                value = round(value)
            elif node.value < 1:  # in its odds, as it may be a chance
                value = float(f"{value / (value + 1 - node.value):.3g}")
            changes[f"`{name}` {value:.3g}"] = {name: value}
    return changes


EXPERIMENTS: dict[str, Callable[[], Changes]] = {
    "heuristics": lambda: HEURISTICS,
    "constants": constant_changes,
}


def trials(experiment: str, blocks: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    """For one case: which changes each run made, and its score. Both are (blocks, BLOCK, ...)."""
    case, changes = TUNING_CASES[name], list(EXPERIMENTS[experiment]().values())
    data = case.load()
    score, rng = scorer(data.points, case.k), np.random.default_rng(list(name.encode()))
    made, scores = np.zeros((blocks, BLOCK, len(changes)), bool), np.zeros((blocks, BLOCK))
    for seed, run in np.ndindex(scores.shape):
        together: dict[str, object] = {}
        for index in rng.permutation(len(changes)):
            if rng.random() < CHANCE and together.keys().isdisjoint(changes[index]):
                together |= changes[index]
                made[seed, run, index] = True
        with altered(together):
            scores[seed, run] = score(found_by(data, case.k, case.epsilon, seed=seed).centers)
    return made, scores


def effects(made: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each change's effect on the outcome within blocks, and its robust standard error."""
    design = (made - made.mean(axis=1, keepdims=True)).reshape(outcomes.size, -1)
    outcomes = (outcomes - outcomes.mean(axis=1, keepdims=True)).ravel()
    inverse = np.linalg.pinv(design)
    residuals = outcomes - design @ (found := inverse @ outcomes)
    freedom = max(1 - 1 / BLOCK - len(found) / len(outcomes), 1 / len(outcomes))
    return found, np.sqrt(inverse**2 @ residuals**2 / freedom)


def ablate(experiment: str, runs: int, each: Callable[..., Any]) -> None:
    if runs < (least := 10 * len(EXPERIMENTS[experiment]())):
        raise SystemExit(f"telling the {experiment} apart takes at least {least} runs")
    blocks = runs // (BLOCK * len(TUNING_CASES))
    made, scores = zip(*each(partial(trials, experiment, blocks), TUNING_CASES))
    logs = (np.log(np.log(np.maximum(one, 1)) + LEAST_EXCESS) for one in scores)
    excess = np.vstack([np.minimum(one, np.median(one) + MOST_EXCESS) for one in logs])
    bad = np.vstack([one > BAD * np.median(one) for one in scores])
    figures = [100 * part for one in (excess, bad) for part in effects(np.vstack(made), one)]
    found = sorted(zip(EXPERIMENTS[experiment](), *figures), key=lambda row: -row[1])
    note = f"From {bad.size:,} runs on {len(scores)} cases, of which {bad.mean():.0%} were bad."
    if experiment == "constants":
        clear = [row for row in found if abs(row[1]) > 3 * row[2] or abs(row[3]) > 3 * row[4]]
        note += f" {len(found) - len(clear)} other changes were within three standard errors of 0."
        found = clear
    rows = [[name, f"{a:+.0f} ± {b:.0f}", f"{c:+.0f} ± {d:.0f}"] for name, a, b, c, d in found]
    header = [
        "without" if experiment == "heuristics" else "with",
        "excess cost, %",
        "bad runs, points",
    ]
    publish("adaptive.md", experiment, f"{markdown(header, rows)}\n\n{note}")


UNSEEN_TRIED = (0.4, 0.6, 0.8, 1.0, 1.2, 1.5)


def coverages(runs: int, name: str) -> list[float]:
    """The part of one case's centres that are covered, for each of `UNSEEN_TRIED`."""
    case = TUNING_CASES[name]
    data = case.load()
    task = {"domain": data.domain, "k": case.k, "epsilon": case.epsilon, "users": len(data.points)}
    protocols = [Adaptive(Settings(**task, seed=seed)) for seed in range(runs)]
    states = [run_on_points(protocol, data.points).state for protocol in protocols]
    covered = []
    for unseen in UNSEEN_TRIED:
        with altered({"UNSEEN": unseen}):
            found = [protocols[0].finish(state, np.random.default_rng(0)) for state in states]
        covered.append(coverage_of(data.points, found).centers)
    return covered


def fit(runs: int, each: Callable[..., Any]) -> None:
    """`UNSEEN` is to be the least at which every case is covered as often as claimed."""
    covered = np.array(list(each(partial(coverages, max(runs // 200, 2)), TUNING_CASES)))
    rows = [[name, *(f"{part:.0%}" for part in row)] for name, row in zip(TUNING_CASES, covered)]
    print(markdown(["case", *UNSEEN_TRIED], rows))
    enough = np.array(UNSEEN_TRIED)[(covered >= WANTED_COVERAGE).all(axis=0)]
    print(f"UNSEEN = {enough[0]}" if len(enough) else "no value tried is enough")


def main(words: list[str], each: Callable[..., Any]) -> None:
    sections = [*EXPERIMENTS, "fit", "count"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    parser.add_argument("--runs", type=int, default=4000, help="of each experiment")
    parser.add_argument("--source", type=Path, default=tuning.FOLDER, help="the package to count")
    options = parser.parse_args(words)
    for section in options.sections or sections:
        if section in EXPERIMENTS:
            ablate(section, options.runs, each)
        elif section == "fit":
            fit(options.runs, each)
        elif section == "count":
            named, inline = tuning.constants(options.source)
            print(f"{len(named)} named constants, and {inline} inline")
        else:
            parser.error(f"unknown section {section}")


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        main(sys.argv[1:], pool.map)
