"""The formats of centers.csv and report.json."""

import csv
import io
import json
from typing import Any

from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.participation import Participation
from ldp_kmeans.protocols.reclustering import estimated_costs, suggested_k
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas import spreadsheet
from ldp_kmeans.schemas.model_file import model_record
from ldp_kmeans.schemas.outcomes import PARTICIPATION
from ldp_kmeans.schemas.statements import central_statement, local_statement

CENTERS_FILE, REPORT_FILE = "centers.csv", "report.json"
REPORT_VERSION = 1
OWN_COLUMNS = ("cluster_id", "cluster_size")


def centers_csv(model: Model) -> bytes:
    text = io.StringIO()
    names = spreadsheet.headers(model.domain.columns, OWN_COLUMNS)
    # Some spreadsheets split at semicolons or tabs, so names that hold one are quoted too.
    plain = not any(mark in name for name in names for mark in ";\t\r")
    quoting: Any = csv.QUOTE_MINIMAL if plain else csv.QUOTE_NONNUMERIC
    writer = csv.writer(text, lineterminator="\n", quoting=quoting)
    writer.writerow([OWN_COLUMNS[0], *names, OWN_COLUMNS[1]])
    for cluster_id, center, size in zip(model.cluster_ids, model.centers, model.sizes):
        writer.writerow([int(cluster_id), *center.tolist(), int(size)])
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def report_json(model: Model, settings: Settings | None) -> bytes:
    """A model that was merged from another has no `settings` of its own."""
    record, costs = model_record(model), estimated_costs(model)
    report = {
        "format": "ldp-kmeans/report",
        "version": REPORT_VERSION,
        "guarantee": {
            **record["guarantee"],
            "statement": local_statement(model.guarantee),
            "central": record["central_guarantee"],
            "central_statement": central_statement(model.guarantee, model.users),
        },
        "settings": {
            "k": len(model.centers),
            "epsilon": model.guarantee.epsilon,
            "objective": model.objective,
            "protocol": model.protocol,
            **(_requested(settings) if settings else {"reclustered": True}),
            "domain": record["domain"],
        },
        **({"layout": dict(settings.layout)} if settings and settings.layout else {}),
        **{field: record[field] for field in ("users", "far_share", "far_share_error", "warnings")},
        **({"turnout": _turnout(model.participation)} if model.participation else {}),
        "suggested_k": suggested_k(costs, model.objective),
        "estimated_costs": costs.tolist(),
        **{field: record[field] for field in ("clusters", "rounds")},
    }
    return json.dumps(report, indent=2, allow_nan=False).encode() + b"\n"


def _requested(settings: Settings) -> dict[str, Any]:
    return {
        "central_epsilon": settings.central_epsilon,
        "refine": int(settings.refine),
        "rounds": settings.rounds,
        "expected_users": settings.users,
        "warm_start": settings.start is not None,
        "public_rows": len(settings.public.points) if settings.public else 0,
        "seed": settings.seed,
    }


def _turnout(participation: Participation) -> dict[str, Any]:
    verdicts = {"low": participation.low, "populations_differ": participation.populations_differ}
    return {**PARTICIPATION.write(participation), **verdicts}


def says_not_private(report: bytes) -> bool:
    """False for a report.json that is none of ours."""
    try:
        return json.loads(report)["guarantee"]["private"] is False
    except (ValueError, LookupError, TypeError):
        return False
