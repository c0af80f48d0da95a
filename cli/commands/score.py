"""Measures a model on a table, and prints one JSON object. The numbers are NOT PRIVATE.

`cost` is the mean over `rows` of the squared distance to the nearest centre, or for k-median of the
distance. Distances are in raw units, or under --scale bounds in parts of each column's range.
Rows outside the bounds count where they lie, unclipped. Rows with an empty, NaN or infinite cell
are left out, and counted in `unusable_rows`."""

import argparse
import json
import math

from ldp_kmeans.cli import flags, model_inputs, terminal
from ldp_kmeans.mechanisms.errors import InputError

EXAMPLES = """\
examples:
  ldp-kmeans score out/ visits.parquet

  # only the number
  ldp-kmeans score out/ 'logs/*.csv' | jq .cost"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_inputs.add_arguments(parser, "a column that is no coordinate; the mean stays over rows")
    flags.add_beam(parser)


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.protocols.labels import total_cost

    model, table = model_inputs.model_and_table(arguments)
    total, rows, unusable = 0.0, 0, 0
    for piece in table.pieces:
        for block in piece.read():
            cost, usable = total_cost(model, block.values)
            total += cost
            rows += usable
            unusable += len(block.values) - usable
    if not rows:
        raise InputError(f"{arguments.input}: every row has an empty, NaN or infinite cell")
    if not math.isfinite(total):
        raise InputError(
            f"{arguments.input}: a row is so far outside the bounds that cost overflows"
        )
    score = {
        "rows": rows,
        "cost": total / rows,
        "objective": model.objective,
        "scale": model.domain.scale,
        "unusable_rows": unusable,
    }
    print(json.dumps(score), flush=True)
    terminal.warn("this score is not private: it comes straight from the raw rows")
