"""The parts that the report and the collector's status page are both built from."""

from collections.abc import Iterable, Mapping
from importlib.resources import files

from ldp_kmeans.cli.html.markup import Markup, joined, tag

_BASICS = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
)
_POLICY = Markup(
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def document(title: str, body: Markup, reload_seconds: int | None = None) -> bytes:
    """A whole page in UTF-8, which loads nothing else."""
    reload = f'<meta http-equiv="refresh" content="{reload_seconds}">' if reload_seconds else ""
    metadata = joined(_BASICS, Markup(reload), _POLICY)
    style = Markup(files("ldp_kmeans.cli.html").joinpath("report.css").read_text("utf-8"))
    head = tag("head", metadata, tag("title", title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n".encode()


def section(heading: str, *content: Markup) -> Markup:
    return tag("section", tag("h2", heading), *content)


def fact_list(facts: Mapping[str, str]) -> Markup:
    return tag(
        "dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in facts.items())
    )


def bar(text: str, part: float) -> Markup:
    return tag("span", text, class_="bar", style=f"--part:{part:.0%}")


def table_row(cells: Iterable[str], style: str | None = None) -> Markup:
    return tag("tr", *(tag("td", cell) for cell in cells), class_=style)


def table(head: Iterable[str], rows: Iterable[Markup], style: str) -> Markup:
    header = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in head)))
    whole = tag("table", header, tag("tbody", *rows), class_=style)
    return tag("div", whole, class_="scroll", tabindex=0)
