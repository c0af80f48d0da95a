"""Labels each row of a table with its nearest centre. The labels are NOT PRIVATE.

FILE has a row for each input row, in the same order: `row` (from 0), the --user-id if given, and
`cluster_id`, which is empty for a row with an empty, NaN or infinite cell."""

import argparse
import os
from collections.abc import Iterable

from ldp_kmeans import storage
from ldp_kmeans.cli import flags, model_inputs, startup, terminal
from ldp_kmeans.mechanisms.errors import InputError

EXAMPLES = """\
examples:
  ldp-kmeans predict out/ visits.parquet --output labels.csv

  # with each row's id, as Parquet
  ldp-kmeans predict out/ 'logs/*.csv' --user-id device --output labels.parquet"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_inputs.add_arguments(parser, "copy this column to FILE; each row still has its own label")
    parser.add_argument(
        "--output", required=True, metavar="FILE", help="CSV, or Parquet if it ends in .parquet"
    )
    flags.add_beam(parser)


def run(arguments: argparse.Namespace) -> None:
    model, table = model_inputs.model_and_table(arguments)
    path = _output_path(arguments.output)
    if _is_among(path, {piece.file.location for piece in table.pieces}):
        raise InputError(f"{arguments.output}: the labels would overwrite the input")
    if _is_among(path, _result_files(arguments.model)):
        raise InputError(f"{arguments.output}: the labels would overwrite the model's results")
    options = startup.beam_options(arguments.beam_arguments)

    from ldp_kmeans.pipelines.predict import predict
    from ldp_kmeans.pipelines.runner import only_submits
    from ldp_kmeans.tables.users import RowCounts

    storage.check_writable(path.rpartition("/")[0] or "/", reachable=not only_submits(options))
    heard: list[RowCounts] = []
    predict(model, table, path, arguments.user_id, options, heard.append)
    if only_submits(options):
        terminal.note(f"The job is built; when it has run, its labels are in {arguments.output}")
    else:
        rows = f" of {sum(counts.rows for counts in heard):,} rows" if heard else ""
        print(f"The labels{rows} are in {terminal.printable(arguments.output)}", flush=True)
    if unusable := sum(counts.unusable for counts in heard):
        terminal.note(
            f"Rows left without a cluster for an empty, NaN or infinite cell: {unusable:,}"
        )
    terminal.warn("these labels are not private: each comes straight from a raw row")


def _output_path(output: str) -> str:
    is_remote = storage.is_remote(output)
    if output.endswith("/") or (not is_remote and os.path.isdir(output or ".")):
        raise InputError(f"{output}: --output must name a file, not a folder")
    if is_remote:
        return output
    if os.path.exists(output) and not os.path.isfile(output):
        raise InputError(f"{output}: --output must be a regular file, not a pipe or a device")
    return os.path.realpath(output)


def _result_files(model: str) -> list[str]:
    from ldp_kmeans.schemas.model_file import MODEL_FILE
    from ldp_kmeans.schemas.results import CENTERS_FILE, REPORT_FILE

    return [model, *(storage.join(model, name) for name in (MODEL_FILE, CENTERS_FILE, REPORT_FILE))]


def _is_among(path: str, files: Iterable[str]) -> bool:
    if storage.is_remote(path):
        return path in files
    return os.path.exists(path) and any(
        os.path.exists(file) and os.path.samefile(path, file) for file in files
    )
