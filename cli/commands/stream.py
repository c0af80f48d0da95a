"""Does what `advance` does, without anyone calling it: an unbounded Beam job reads reports as they
come, combines them in windows, closes each round at its quota or deadline, and publishes the next.
It ends with the run. A one-round run goes on, with centres for every window in RUN/windows/."""

import argparse

from ldp_kmeans.cli import flags, startup, terminal

EXAMPLES = """\
examples:
  ldp-kmeans stream run/                     # watches run/reports/
  ldp-kmeans stream run/ --kafka localhost:9092 --topic reports --quota 0.6 --deadline 900
  ldp-kmeans stream run/ --window 3600       # a one-round run: centres every hour"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    parser.add_argument("--window", type=int, default=5, metavar="SECONDS", help="default 5")
    parser.add_argument(
        "--quota",
        type=float,
        default=0.95,
        metavar="P",
        help="close a round once this part of its expected reports has come (default 0.95)",
    )
    parser.add_argument(
        "--deadline",
        type=float,
        default=3600,
        metavar="SECONDS",
        help="or close it after this long (default 3600)",
    )
    parser.add_argument(
        "--until-finished",
        action="store_true",
        help="end a one-round run's stream too once its quota or deadline has given a result",
    )
    flags.add_kafka(parser, "read reports from a Kafka topic, and not from RUN/reports/")


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.cli import inputs, reporting, run_standing
    from ldp_kmeans.server.feeds import FolderFeed
    from ldp_kmeans.server.run_directory import RunDirectory

    directory = RunDirectory.load(arguments.run)
    feed = inputs.topic_of(arguments) or FolderFeed(directory.reports_folder)
    options = startup.beam_options([*arguments.beam_arguments, "--streaming"])

    from ldp_kmeans.pipelines.stream import stream
    from ldp_kmeans.server.pace import Pace

    pace = Pace(arguments.window, arguments.quota, arguments.deadline)
    one_round = directory.settings.protocol == "one-round"
    shown, windows = None, set(directory.windows())

    def show_news() -> bool:
        nonlocal shown
        state = directory.latest(shown)
        if state is not shown and directory.is_published(state):
            run_standing.show_standing(directory, shown := state)
        for window in sorted(set(directory.windows()) - windows) if one_round else ():
            windows.add(window)
            print(f"A window's centres are in {terminal.printable(window)}", flush=True)
        finished = shown is not None and shown.progress.round is None
        return finished and (arguments.until_finished or not one_round)

    stream(directory, feed, pace, options, done=show_news, renderers=reporting.RENDERERS)
