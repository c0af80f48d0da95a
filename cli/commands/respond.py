"""Plays a table's rows as devices, through the device client's code, and writes the open round's
reports as Avro files under RUN/reports/. A device answers once in a run."""

import argparse

from ldp_kmeans.cli import flags, table_flags, terminal
from ldp_kmeans.mechanisms.errors import InputError

EXAMPLES = """\
examples:
  ldp-kmeans respond run/ visits.parquet
  ldp-kmeans respond run/ visits.parquet --dropout 0.3    # 30% of devices never answer
  ldp-kmeans respond run/ visits.parquet --turnout 0.5    # half of them see this round"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    table_flags.add_input(parser)
    parser.add_argument(
        "--dropout", type=float, default=0.0, metavar="P", help="the part of devices that is silent"
    )
    parser.add_argument(
        "--turnout",
        type=float,
        default=1.0,
        metavar="P",
        help="the chance that a device sees this round (default 1)",
    )
    flags.add_kafka(parser, "send the reports to a Kafka topic, and not to RUN/reports/")


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.answering import accept
    from ldp_kmeans.cli import kafka_inputs, reporting, table_inputs
    from ldp_kmeans.fleet import play_devices
    from ldp_kmeans.mechanisms.tickets import TicketKey
    from ldp_kmeans.server.run_directory import RunDirectory
    from ldp_kmeans.tables.users import Roster

    if not 0 <= arguments.dropout < 1:
        raise InputError("--dropout must be at least 0 and below 1")
    if not 0 < arguments.turnout <= 1:
        raise InputError("--turnout must be above 0 and at most 1")
    directory = RunDirectory.load(arguments.run)
    published = accept(directory.served(directory.latest()), directory.settings.epsilon)
    domain, number = published.domain, published.round.index + 1
    if published.finished:
        print("The run has finished; there is no round to answer.")
        return
    table = table_inputs.table_of(arguments, domain.columns)
    if table.columns != domain.columns:
        raise InputError(f"{arguments.input}: the run needs one number in each of its columns")
    roster, watcher = (
        Roster.of(table, domain, TicketKey.new(), arguments.user_id),
        reporting.Watcher(directory.settings),
    )
    played = play_devices(
        directory,
        published,
        roster,
        dropout=arguments.dropout,
        turnout=arguments.turnout,
        topic=kafka_inputs.topic_of(arguments),
        tell=watcher,
    )
    if played.repeated and not played.answered:
        terminal.note(f"This table has already answered round {number}; nothing new was drawn.")
        return
    watcher.report_rows(roster)
    print(f"{played.answered:,} devices answered round {number}.")
    if played.repeated:
        terminal.note(f"{played.repeated:,} more had answered it before, and drew nothing new.")
