"""The formats of centers.csv and report.json."""

import csv
import io
import json
from typing import Any

from ldp_kmeans.protocols.model import Guarantee, Model
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas import spreadsheet
from ldp_kmeans.schemas.model_file import model_record

CENTERS_FILE, REPORT_FILE = "centers.csv", "report.json"
REPORT_VERSION = 1
OWN_COLUMNS = ("cluster_id", "cluster_size")

_PROTECTED = {"row": "row", "user-id": "user", "device": "device"}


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


def report_json(model: Model, settings: Settings) -> bytes:
    record = model_record(model)
    report = {
        "format": "ldp-kmeans/report",
        "version": REPORT_VERSION,
        "guarantee": {**record["guarantee"], "statement": statement(model.guarantee)},
        "settings": {
            "k": settings.k,
            "epsilon": model.guarantee.epsilon,
            "objective": model.objective,
            "protocol": model.protocol,
            "refine": int(settings.refine),
            "expected_users": settings.users,
            "warm_start": settings.start is not None,
            "seed": settings.seed,
            "domain": record["domain"],
        },
        **{field: record[field] for field in ("users", "warnings", "clusters", "rounds")},
    }
    return json.dumps(report, indent=2, allow_nan=False).encode() + b"\n"


def statement(guarantee: Guarantee) -> str:
    """The guarantee in plain words."""
    if not guarantee.private:
        return "Not private: a seed made the noise repeatable, so whoever knows it can undo it."
    unit = _PROTECTED[guarantee.unit]
    slack = f", except with probability {guarantee.delta:g}" if guarantee.delta else ""
    sent = "noisy reports that together are" if guarantee.delta else "one noisy report that is"
    trust = (
        "The server never saw a true point."
        if guarantee.unit == "device"
        else "The workers that drew the reports saw the raw rows; nothing after them did."
    )
    return (
        f"Each {unit} gave {sent} locally differentially private with epsilon "
        f"{guarantee.epsilon:g}: changing its point to any other makes no outcome more than "
        f"e^{guarantee.epsilon:g} times as likely{slack}. {trust}"
    )
