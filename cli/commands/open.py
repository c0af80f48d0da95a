"""Starts a run in the true local model, where the server never sees a point, and publishes the
first round's parameters under RUN/rounds/."""

import argparse

from ldp_kmeans.cli import flags, terminal

EXAMPLES = """\
example, with a table standing in for the devices:
  ldp-kmeans open run/ --k 8 --epsilon 2 --users 200000 --bounds bounds.json
  until test -e run/report.json; do
      ldp-kmeans respond run/ visits.parquet && ldp-kmeans advance run/ --force || break
  done

With --radius, name the columns with --columns."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    flags.add_settings(parser, users_required=True)


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.cli import inputs, run_standing, table_inputs
    from ldp_kmeans.server.run_directory import RunDirectory

    settings = inputs.settings_of(arguments, table_inputs.domain_of(arguments), arguments.users)
    directory = RunDirectory.create(arguments.run, settings)
    inputs.warn_if_hopeless(settings)
    if settings.seed is not None:
        terminal.warn("NOT PRIVATE: `respond` will draw repeatable noise from the seed")
    state = directory.latest()
    directory.publish(state)
    run_standing.show_open_round(directory, state)
