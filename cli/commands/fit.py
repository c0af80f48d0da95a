"""Finds k private centres of a table. Each user's point is randomized into one noisy report,
and only the reports are used. Writes centers.csv, model.avro, report.json and report.html."""

import argparse
from contextlib import nullcontext
from functools import partial

from ldp_kmeans.cli import flags, startup, table_flags, terminal, tuning
from ldp_kmeans.mechanisms.errors import InputError

EXAMPLES = """\
examples:
  echo '{"latitude": [-90, 90], "longitude": [-180, 180]}' > bounds.json
  ldp-kmeans fit visits.parquet --k 8 --epsilon 2 --bounds bounds.json --output out/

  # many rows a user, and outliers
  ldp-kmeans fit 'logs/*.csv' --user-id device --objective median \\
      --k 8 --epsilon 2 --bounds bounds.json --output out/

  # embeddings of length at most 1
  ldp-kmeans fit vectors.npy --k 16 --epsilon 4 --radius 1 --output out/

  # on a cluster
  ldp-kmeans fit /data/visits/ --k 8 --epsilon 2 --bounds bounds.json --output /data/out/ \\
      --runner FlinkRunner --flink_master flink:8081"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", required=True, metavar="DIR", type=flags.path, help="the result folder"
    )
    flags.add_settings(parser)
    table_flags.add_input(parser)
    flags.add_beam(parser)


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans import storage
    from ldp_kmeans.cli import inputs, reporting, table_inputs
    from ldp_kmeans.pipelines.read_ahead import ReadAhead
    from ldp_kmeans.server import results

    roster, users = table_inputs.with_users(table_inputs.roster_of(arguments), arguments.users)
    settings = inputs.settings_of(arguments, roster.domain, users, roster.layout)
    folder = storage.absolute(arguments.output)
    if storage.join(folder, results.CENTERS_FILE) in {
        piece.file.location for piece in roster.pieces
    }:
        raise InputError(f"{arguments.output}: the result would overwrite the input")
    watcher = reporting.Watcher(settings)
    save = partial(results.write_results, folder, settings=settings, renderers=reporting.RENDERERS)
    # With no Beam flags there is one worker, in this process, and reading can start at once.
    reading = nullcontext() if arguments.beam_arguments else ReadAhead(roster)
    with tuning.quick_turns(), reading as ahead:
        options = startup.beam_options(arguments.beam_arguments)

        from ldp_kmeans.pipelines.fit import fit
        from ldp_kmeans.pipelines.runner import check_cluster, only_submits

        storage.check_writable(folder, reachable=not only_submits(options))
        check_cluster(options, reads=roster.pieces[0].file.location, writes=folder)
        inputs.warn_if_hopeless(settings)
        fit(roster, settings, save, options, watcher, ahead)
    if only_submits(options):
        terminal.note(f"The job is built; when it has run, its results are in {arguments.output}")
        return
    watcher.report_rows(roster)
    reporting.show_result(watcher.as_shown(results.load_model(folder)), arguments.output)
