"""Aggregates the reports under RUN/reports/ with Beam and closes the open round, if it is due. Then
publishes the next round or, after the last, RUN/centers.csv, model.avro, report.json and
report.html. It is safe to kill, and to run twice at once."""

import argparse
import math

from ldp_kmeans.cli import flags, pace_flags, startup

EXAMPLES = """\
examples:
  ldp-kmeans advance run/                               # closes a round that has any report
  ldp-kmeans advance run/ --quota 0.9 --deadline 2d     # for cron: waits for enough of them
  ldp-kmeans advance run/ --force                       # nobody answered, and nobody will"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    parser.add_argument(
        "--force", action="store_true", help="close the round now, whatever has come"
    )
    pace_flags.add_pace(parser, quota=None, deadline=math.inf)


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.cli import reporting, run_standing
    from ldp_kmeans.server.run_directory import RunDirectory

    pace = pace_flags.pace_of(arguments)
    directory = RunDirectory.load(arguments.run)
    options = startup.beam_options(arguments.beam_arguments)

    from ldp_kmeans.pipelines.advance import advance

    before, after = advance(
        directory, options, pace=pace, force=arguments.force, renderers=reporting.RENDERERS
    )
    if after.closed_rounds > before.closed_rounds:
        run_standing.show_closed_round(directory, before, after)
    else:
        run_standing.show_waiting(directory, after, pace)
    run_standing.show_standing(directory, after)
    ended = before.progress.round and not after.progress.round
    if ended and not (arguments.force or after.progress.has_reports):
        raise OSError("the run has ended on its deadlines, and no report was counted")
