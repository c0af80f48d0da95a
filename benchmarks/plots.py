"""The plots of docs/users/accuracy.md."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import ROOT

Curves = dict[str, np.ndarray]  # for each method, scores of shape (settings, runs)

_BAND = (10, 90)
_FLOOR = 1e-3  # of the excess cost, which can be zero or less


def curves(name: str, label: str, steps: Sequence[float], panels: Mapping[str, Curves]) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, methods) in zip(row, panels.items()):
        for method, scores in methods.items():
            low, middle, high = np.percentile(
                np.maximum(scores - 1, _FLOOR), [_BAND[0], 50, _BAND[1]], axis=1
            )
            axes.loglog(steps, middle, "o-", markersize=4, label=method)
            axes.fill_between(steps, low, high, alpha=0.18)
        axes.set(title=title, xlabel=label)
        axes.set_xticks(steps, [f"{step:,}" for step in steps])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("cost over non-private k-means, minus 1")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    _save(figure, name)


def lower_bound(name: str, results: Sequence[Mapping[str, Any]]) -> None:
    figure = Figure(figsize=(5.5, 4), layout="constrained")
    axes = figure.subplots()
    for result in results:
        found = [(row["users"], row["smallest_cluster"]) for row in result["rows"]]
        users, sizes = np.array([pair for pair in found if pair[1]]).T
        axes.loglog(
            users, sizes, "o-", label=f"{result['protocol']}: slope {result['exponent']:.2f}"
        )
    everyone = np.array([row["users"] for row in results[0]["rows"]])
    axes.loglog(everyone, np.sqrt(everyone), "k--", label="√n: slope 0.50")
    axes.set(xlabel="users", ylabel="smallest detectable cluster")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    _save(figure, name)


def _save(figure: Figure, name: str) -> None:
    figure.savefig(ROOT / "docs" / "images" / name, dpi=90, metadata={"Software": None})
