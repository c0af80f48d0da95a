"""The collector's status page: the rounds, the turnout and the latest result."""

import time

from ldp_kmeans.cli.html import plots, tables
from ldp_kmeans.cli.html.markup import Markup, counted, joined, tag
from ldp_kmeans.cli.html.parts import bar, document, fact_list, section, table, table_row
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.server.collector.standing import Standing

_RELOAD_SECONDS = 10
_UNITS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}


def render(standing: Standing) -> bytes:
    title = _headline(standing)
    problems = standing.problems + ["The job cannot read the reports."] * standing.feed_is_failing
    body = tag(
        "main",
        tag("h1", title),
        *(tag("p", text, class_="box not-private", role="alert") for text in problems),
        _facts(standing),
        section("Rounds", _rounds(standing), _notes(standing)),
        _result(standing),
        tag(
            "footer", f"Run {standing.run.run}. This page reloads every {_RELOAD_SECONDS} seconds."
        ),
    )
    return document(f"{title}: ldp-kmeans", body, _RELOAD_SECONDS)


def _headline(standing: Standing) -> str:
    if not standing.is_open:
        return "The run has finished"
    which = f"Round {standing.state.closed_rounds + 1} of {len(standing.run.expected_reports)}"
    return f"{which} is {'closing' if standing.closing else 'open'}"


def _facts(standing: Standing) -> Markup:
    settings, reports = standing.run.settings, sum(standing.reports)
    facts = {
        "devices counted": f"{reports:,}",
        f"of a fleet of {settings.users:,}": f"{reports / settings.users:.0%}",
        "k": f"{settings.k:,}",
        "local epsilon": f"{settings.epsilon:g}",
        "protocol": settings.protocol,
        "admits": "passes only" if standing.needs_pass else "any device",
    }
    return fact_list(facts)


def _rounds(standing: Standing) -> Markup:
    run, reports, closed = standing.run, standing.reports, standing.state.closed_rounds
    steps, rows = protocol_for(run.settings).schedule(), []
    for index, (step, expected) in enumerate(zip(steps, run.expected_reports)):
        came, state = ["", ""], "to come"
        if index < len(reports):
            part = reports[index] / max(expected, 1)
            came = [f"{reports[index]:,}", bar(f"{part:.0%}", min(part, 1))]
            state = "closed" if index < closed else "closing" if standing.closing else "open"
        rows.append(table_row([str(index + 1), step.name, f"{expected:,}", *came, state]))
    return table(("round", "asks", "expected", "counted", "turnout", "state"), rows, "rounds")


def _notes(standing: Standing) -> Markup:
    notes = []
    if standing.state.uncounted:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in standing.state.uncounted)
        notes.append(f"Not counted: {reasons}.")
    if standing.is_open and standing.counted_at:
        notes.append(f"The job last counted {_span(time.time() - standing.counted_at)} ago.")
    elif standing.is_open:
        notes.append("No job has counted yet, so the open round's count is not known.")
    elif standing.next_run_at is not None:
        notes.append(f"The next run opens in {_span(standing.next_run_at - time.time())}.")
    return tag("p", " ".join(notes), class_="note")


def _result(standing: Standing) -> Markup:
    model = standing.result()
    if model is None:
        return joined()
    return section(
        "The result of the run before" if standing.is_open else "The result",
        *(tag("p", warning, class_="box warning") for warning in model.warnings),
        plots.centers_figure(model),
        tables.centers_table(model),
        tag("p", tag("a", "The whole report, with its guarantee", href="report.html")),
    )


def _span(seconds: float) -> str:
    unit = next((name for name, size in _UNITS.items() if seconds >= 2 * size), "second")
    return counted(max(round(seconds / _UNITS[unit]), 0), unit)
