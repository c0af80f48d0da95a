"""What the operator sees while a job runs, and when it has ended."""

import math
from dataclasses import replace
from typing import Any

from ldp_kmeans.cli import html, terminal
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.model import Model, is_about_placeholders
from ldp_kmeans.protocols.progress import Progress
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.statements import looseness
from ldp_kmeans.server.results import Renderers
from ldp_kmeans.tables.users import Roster, RowCounts

RENDERERS: Renderers = {"report.html": html.render}

_SHOWN_COLUMNS, _SHOWN_CLUSTERS = 6, 32
_LABEL_WIDTH = 48


class Watcher:
    """Listens to a job: shows each round as it closes, and adds up the bad rows."""

    def __init__(self, settings: Settings) -> None:
        self._rounds = len(protocol_for(settings).schedule())
        self._counts = RowCounts()

    def __call__(self, event: Any) -> None:
        if isinstance(event, RowCounts):
            self._counts = self._counts.plus(event)
        elif isinstance(event, Progress):
            closed = event.history[-1]
            terminal.progress(
                f"round {len(event.history)}/{self._rounds}: {closed.name}, {closed.users:,} users"
            )

    def report_rows(self, roster: Roster) -> None:
        """Remote workers keep their counts to themselves, so then the first rows stand in."""
        scope = "rows"
        if not self._counts.rows:
            next(roster.read(*roster.numbered_pieces()[0], self), None)
            scope = "rows at the start of the input"
        rows, unusable, clipped = self._counts
        if unusable:
            terminal.note(
                f"{unusable:,} of {rows:,} {scope} have an empty, NaN or infinite cell and were "
                "not used; a user with no usable row reports at random. (Not a private count.)"
            )
        if self._mostly_unusable:
            terminal.warn(
                "most rows have no usable point, so the centres rest on few users or on none; "
                "look for a column that is mostly empty"
            )
        if clipped:
            terminal.note(
                f"{clipped:,} of {rows:,} {scope} lay outside the bounds and were clipped. "
                "(Not a private count.)"
            )
        if clipped > (rows - unusable) / 2:
            terminal.warn("most points were clipped, so the bounds look wrong; check their units")

    def as_shown(self, model: Model) -> Model:
        """A result cannot know the exact counts, and would blame noise for what they explain."""
        if not self._mostly_unusable:
            return model
        kept = (warning for warning in model.warnings if not is_about_placeholders(warning))
        return replace(model, warnings=tuple(kept))

    @property
    def _mostly_unusable(self) -> bool:
        return self._counts.unusable > self._counts.rows / 2


def show_result(model: Model, folder: str | None) -> None:
    print(_described_clusters(model) if model.examples else _located_clusters(model))
    where = f"are in {terminal.printable(folder)}" if folder else "(--output saves them)"
    print(
        f"{len(model.centers)} centres from {model.users:,} users at epsilon "
        f"{model.guarantee.epsilon:g} {where}",
        flush=True,
    )
    if central := model.guarantee.central:
        print(
            f"For whoever sees only these results, the central epsilon is {central.epsilon:g} "
            f"at delta {central.delta:g}. {looseness(model.guarantee.epsilon)}".rstrip(),
            flush=True,
        )
    for warning in model.warnings:
        terminal.warn(warning)


def _located_clusters(model: Model) -> str:
    columns = model.domain.columns[:_SHOWN_COLUMNS]
    more = ["..."] * (len(columns) < model.domain.dimension)
    rows = [["cluster", *columns, *more, "users", "95% within"]]
    for index, center in enumerate(model.centers[:_SHOWN_CLUSTERS]):
        radius = model.confidence_radii[index]
        rows.append(
            [
                str(model.cluster_ids[index]),
                *(f"{value:.5g}" for value in center[:_SHOWN_COLUMNS]),
                *more,
                f"{model.sizes[index]:,}",
                f"{radius:.2g}" if math.isfinite(radius) else "-",
            ]
        )
    return terminal.table(rows)


def _described_clusters(model: Model) -> str:
    shown = slice(_SHOWN_CLUSTERS)
    rows = [[str(id_), f"{size:,}"] for id_, size in zip(model.cluster_ids[shown], model.sizes)]
    lines = terminal.table([["cluster", "users"], *rows]).splitlines()
    texts = ["nearest public rows"] + [
        " | ".join(_shortened(terminal.printable(label)) for label in labels)
        for labels in model.examples[shown]
    ]
    return "\n".join(f"{line}  {text}".rstrip() for line, text in zip(lines, texts))


def _shortened(label: str) -> str:
    return label if len(label) <= _LABEL_WIDTH else f"{label[: _LABEL_WIDTH - 3]}..."
