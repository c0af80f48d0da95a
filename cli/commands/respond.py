"""Plays a table's rows as devices, through the device client's code, and writes the open round's
reports as Avro files under RUN/reports/. A table answers a round once."""

import argparse

from ldp_kmeans.cli import flags, table_flags, terminal
from ldp_kmeans.mechanisms.errors import InputError

EXAMPLES = """\
examples:
  ldp-kmeans respond run/ visits.parquet
  ldp-kmeans respond run/ visits.parquet --dropout 0.3    # 30% of devices never answer"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    table_flags.add_input(parser)
    parser.add_argument(
        "--dropout", type=float, default=0.0, metavar="P", help="the part of devices that is silent"
    )
    flags.add_kafka(parser, "send the reports to a Kafka topic, and not to RUN/reports/")


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.cli import inputs, reporting, table_inputs
    from ldp_kmeans.fleet import play_devices
    from ldp_kmeans.mechanisms.tickets import TicketKey
    from ldp_kmeans.server.run_directory import RunDirectory
    from ldp_kmeans.tables.users import Roster

    if not 0 <= arguments.dropout < 1:
        raise InputError("--dropout must be at least 0 and below 1")
    directory = RunDirectory.load(arguments.run)
    state, domain = directory.latest(), directory.settings.domain
    asking = directory.asking(state)
    if asking is None:
        print("The run has finished; there is no round to answer.")
        return
    directory.publish(state, reporting.RENDERERS)
    table = table_inputs.table_of(arguments, domain.columns)
    if table.columns != domain.columns:
        raise InputError(f"{arguments.input}: the run needs one number in each of its columns")
    roster, watcher = (
        Roster.of(table, domain, TicketKey.new(), arguments.user_id),
        reporting.Watcher(directory.settings),
    )
    reports = play_devices(
        directory,
        asking.index,
        roster,
        dropout=arguments.dropout,
        topic=inputs.topic_of(arguments),
        tell=watcher,
    )
    if reports is None:
        terminal.note(
            f"This table has already answered round {asking.index + 1}; nothing new was drawn."
        )
        return
    watcher.report_rows(roster)
    print(f"{reports:,} devices answered round {asking.index + 1}.")
