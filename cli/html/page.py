"""The report's sections, in the order of a reader's questions."""

import numpy as np

from ldp_kmeans.cli.html import plots, tables
from ldp_kmeans.cli.html.cost_curve import cost_figure
from ldp_kmeans.cli.html.markup import Markup, counted, joined, tag
from ldp_kmeans.cli.html.parts import document, fact_list, section
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.reclustering import estimated_costs
from ldp_kmeans.schemas.statements import central_statement, local_statement

_IN_THE_BANNER = "NOT PRIVATE: the seed"


def render(model: Model) -> bytes:
    """The page, in UTF-8. Equal models give equal bytes."""
    objective = f"k-{model.objective}"
    kind = "Locally private" if model.guarantee.private else "Seeded"
    warnings = [text for text in model.warnings if not text.startswith(_IN_THE_BANNER)]
    has_profiles = (
        model.domain.dimension > 2 and np.count_nonzero(model.sizes) > 1 and not model.examples
    )
    costs = estimated_costs(model)
    body = tag(
        "main",
        tag("h1", f"{kind} ", tag("span", objective)),
        _guarantee(model),
        *(tag("p", warning, class_="box warning") for warning in warnings),
        _facts(model),
        section("Where the centres lie", plots.centers_figure(model)),
        section("How they differ", tables.profiles_figure(model)) if has_profiles else "",
        section("Centres", tables.centers_table(model)),
        section("How many clusters?", cost_figure(model, costs)) if len(costs) > 2 else "",
        section("How the rounds went", tables.rounds_table(model)),
        tag("footer", "Made by ldp-kmeans from noisy reports and public settings only."),
    )
    return document(f"{kind} {objective}", body)


def _guarantee(model: Model) -> Markup:
    words = tag("p", local_statement(model.guarantee))
    if model.guarantee.private:
        central = tag("p", central_statement(model.guarantee, model.users))
        return joined(
            tag("div", tag("strong", "The local guarantee"), words, class_="box private"),
            tag(
                "div",
                tag("strong", "The central guarantee"),
                central,
                class_="box private" if model.guarantee.central else "box",
            ),
        )
    heading = tag("strong", "NOT PRIVATE: do not publish this result")
    return tag("div", heading, words, class_="box not-private", role="alert")


def _facts(model: Model) -> Markup:
    guarantee = model.guarantee
    facts = {
        "clusters found": f"{np.count_nonzero(model.sizes):,} of {len(model.centers):,}",
        "users": f"{model.users:,}",
        **({"far from every centre": _far_users(model)} if model.far_share is not None else {}),
        "columns": f"{model.domain.dimension:,}",
        "local epsilon": f"{guarantee.epsilon:g}",
        **({"delta": f"{guarantee.delta:g}"} if guarantee.delta else {}),
        **({"central epsilon": f"{guarantee.central.epsilon:g}"} if guarantee.central else {}),
        "protocol": f"{model.protocol}, {counted(len(model.rounds), 'round')}",
    }
    return fact_list(facts)


def _far_users(model: Model) -> str:
    error = f" ± {model.far_share_error:.1%}" if model.far_share_error else ""
    return f"{model.far_share:.1%}{error}"
