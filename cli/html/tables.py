"""The report's tables: the centres, their profiles over many columns, and the rounds."""

import math

import numpy as np

from ldp_kmeans.cli.html.markup import (
    UNKNOWN,
    Markup,
    column_name,
    counted,
    joined,
    number,
    rough,
    tag,
)
from ldp_kmeans.cli.html.parts import bar, table, table_row
from ldp_kmeans.cli.html.plots import largest_first
from ldp_kmeans.cli.terminal import printable
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.progress import RoundRecord

_TABLE_COLUMNS = 8
_PROFILE_COLUMNS, _PROFILE_CLUSTERS = 50, 32
_SHADES = 4  # on each side of the average; report.css has their colours
_NAMED_QUESTIONS = 3


def centers_table(model: Model) -> Markup:
    domain = model.domain
    columns = [] if model.examples else _telling_columns(model, _TABLE_COLUMNS)
    has_spread = bool(np.isfinite(model.radii).any())
    # One digit past the best centre's error, within what float32 points can hold.
    best = np.nan_to_num(model.errors, nan=np.inf).min() / domain.distance_unit
    resolutions = domain.units * np.clip(best / math.sqrt(domain.dimension) / 10, 1e-7, 1e-3)
    rows, largest = [], max(int(model.sizes.max()), 1)
    for index, center in enumerate(model.centers):
        size = int(model.sizes[index])
        cells = [
            str(model.cluster_ids[index]),
            bar(f"{size:,}", size / largest) if size else "placeholder",
            rough(model.size_errors[index]),
            rough(model.confidence_radii[index]),
            *[rough(model.radii[index])] * has_spread,
            *(number(center[column], resolutions[column]) for column in columns),
            *([_examples(model.examples[index])] if model.examples else []),
        ]
        rows.append(table_row(cells, None if size else "placeholder"))
    head = ["cluster", "users", "± users", "95% within", *["spread"] * has_spread]
    head += [tag("em", column_name(domain.columns[column])) for column in columns]
    head += ["nearest public rows"] * bool(model.examples)

    units = "parts of each column's range" if domain.scale == "bounds" else "the columns' own units"
    note = (
        "Sizes are estimates, and “± users” is one standard deviation. “95% within” is how near "
        "the true centre is, about 95 times in 100. "
        + "“Spread” is the root-mean-square distance of a cluster's users from it. " * has_spread
        + f"Distances are in {units}."
    )
    if model.examples:
        note += " The labels are the public sample's; centers.csv has the coordinates."
    elif len(columns) < domain.dimension:
        note += (
            f" Shown are the {len(columns)} of {domain.dimension:,} columns in which the centres "
            "differ most; centers.csv has them all."
        )
    return joined(
        tag("p", note, class_="note"),
        table(head, rows, "centers described" if model.examples else "centers"),
    )


def profiles_figure(model: Model) -> Markup:
    """A heat map of the clusters that have support, by column."""
    domain, found = model.domain, int(np.count_nonzero(model.sizes))
    columns = _telling_columns(model, _PROFILE_COLUMNS)
    clusters = largest_first(model)[: min(found, _PROFILE_CLUSTERS)]
    offsets = _offsets(model)[clusters][:, columns]
    shades = np.rint(offsets / (np.abs(offsets).max() or 1) * _SHADES).astype(int) + _SHADES
    swatches = [tag("td", class_=f"s{shade}") for shade in range(2 * _SHADES + 1)]
    rows = [
        tag("tr", tag("th", str(cluster_id), scope="row"), *(swatches[shade] for shade in row))
        for cluster_id, row in zip(model.cluster_ids[clusters], shades.tolist())
    ]
    head = ["", *(column_name(domain.columns[column]) for column in columns)]
    caption = (
        "A row for each cluster: orange where its centre is above the average user, blue where it "
        "is below, and darker where it is further."
    )
    if len(columns) < domain.dimension:
        caption += f" These {len(columns)} of {domain.dimension:,} columns differ most."
    if len(clusters) < found:
        caption += f" These are the {len(clusters)} largest of {found:,} clusters."
    style = "profiles wide" if len(columns) > _TABLE_COLUMNS else "profiles"
    return tag("figure", table(head, rows, style), tag("figcaption", caption))


def rounds_table(model: Model) -> Markup:
    most = max([1, *(record.users for record in model.rounds)])
    rows = [
        table_row(
            [
                str(position),
                record.name,
                bar(f"{record.users:,}", record.users / most),
                _span([question.epsilon for question in record.questions], ".3g"),
                _span([100 * asked.noise for asked in record.questions if asked.users], ".2g", "%"),
                _questions(record),
            ]
        )
        for position, record in enumerate(model.rounds, 1)
    ]
    head = ["round", "step", "users", "epsilon", "noise", "questions"]
    who = (
        "The same users answered every round, each question with a part of their epsilon."
        if model.guarantee.accounting == "composed"
        else "Each user answered one question of one round, with their whole epsilon."
    )
    noise = "Noise is the standard deviation of one estimate, as a part of all users."
    return joined(tag("p", f"{who} {noise}", class_="note"), table(head, rows, "rounds"))


def _examples(labels: tuple[str, ...]) -> Markup:
    return tag("ul", *(tag("li", tag("bdi", printable(label))) for label in labels))


def _offsets(model: Model) -> np.ndarray:
    """From the average user to each centre, as the model measures distance."""
    centers = model.domain.to_unit(model.centers)
    return centers - model.sizes @ centers / max(model.sizes.sum(), 1)


def _telling_columns(model: Model, most: int) -> list[int]:
    """The columns in which the centres differ most, in the table's order."""
    variances = model.sizes @ np.square(_offsets(model))
    return sorted(np.argsort(-variances, kind="stable")[:most].tolist())


def _questions(record: RoundRecord) -> str:
    names = [question.name for question in record.questions]
    return "; ".join(names) if len(names) <= _NAMED_QUESTIONS else counted(len(names), "question")


def _span(values: list[float], style: str, unit: str = "") -> str:
    finite = [float(format(value, style)) for value in values if math.isfinite(value)]
    if not finite:
        return UNKNOWN
    return " to ".join(f"{end:g}{unit}" for end in sorted({min(finite), max(finite)}))
