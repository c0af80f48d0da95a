"""Aggregates the reports under RUN/reports/ with Beam and closes the open round. Then publishes the
next round or, after the last, RUN/centers.csv, model.avro, report.json and report.html.
It is safe to kill, and to run twice at once."""

import argparse
from collections import Counter

from ldp_kmeans.cli import flags, startup, terminal

EXAMPLES = """\
examples:
  ldp-kmeans advance run/
  ldp-kmeans advance run/ --force    # nobody answered, and nobody will"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    parser.add_argument("--force", action="store_true", help="close a round that has no reports")


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.cli import reporting, run_standing
    from ldp_kmeans.server.run_directory import RunDirectory

    directory = RunDirectory.load(arguments.run)
    options = startup.beam_options(arguments.beam_arguments)

    from ldp_kmeans.pipelines.advance import advance

    before, after = advance(
        directory, options, force=arguments.force, renderers=reporting.RENDERERS
    )
    index = before.closed_rounds
    if after.closed_rounds > index:
        reports, expected = after.progress.history[index].users, directory.expected_reports[index]
        print(f"Round {index + 1} closed with {reports:,} reports.")
        if uncounted := Counter(dict(after.uncounted)) - Counter(dict(before.uncounted)):
            print(f"Not counted: {run_standing.describe_uncounted(uncounted)}.")
        if reports < expected / 2:
            terminal.warn(
                f"about {expected:,} were expected, so this round is noisier than planned"
            )
    elif after.progress.round:
        terminal.note(
            f"Round {index + 1} has no valid reports yet, so it stays open (see --force)."
        )
    run_standing.show_standing(directory, after)
