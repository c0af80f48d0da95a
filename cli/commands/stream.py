"""Does what `advance` does, without anyone calling it: an unbounded Beam job reads reports as they
come, combines them in windows, closes each round at its quota or deadline, and publishes the next.
It ends with the run. A one-round run goes on, with centres for every window in RUN/windows/."""

import argparse
from typing import TYPE_CHECKING

from ldp_kmeans.cli import flags, pace_flags, startup, terminal

if TYPE_CHECKING:
    from ldp_kmeans.schemas.run_files import RunState
    from ldp_kmeans.server.run_directory import RunDirectory

EXAMPLES = """\
examples:
  ldp-kmeans stream run/                     # watches run/reports/
  ldp-kmeans stream run/ --kafka localhost:9092 --topic reports --quota 0.6 --deadline 15m
  ldp-kmeans stream run/ --window 3600       # a one-round run: centres every hour"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    parser.add_argument(
        "--window",
        type=int,
        default=5,
        metavar="SECONDS",
        help="reports are combined, and rounds close, this often (default 5)",
    )
    parser.add_argument(
        "--until-finished",
        action="store_true",
        help="end a one-round run's stream too once its quota or deadline has given a result",
    )
    pace_flags.add_pace(parser)
    flags.add_kafka(parser, "read reports from a Kafka topic, and not from RUN/reports/")


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.cli import kafka_inputs, reporting
    from ldp_kmeans.server.feeds import FolderFeed
    from ldp_kmeans.server.run_directory import RunDirectory

    directory, pace = RunDirectory.load(arguments.run), pace_flags.pace_of(arguments)
    feed = kafka_inputs.topic_of(arguments) or FolderFeed(directory.reports_folder)
    options = startup.beam_options([*arguments.beam_arguments, "--streaming"])

    from ldp_kmeans.pipelines.stream import stream

    finished = stream(
        directory,
        feed,
        pace,
        options,
        until_finished=arguments.until_finished,
        look=_News(directory).show,
        renderers=reporting.RENDERERS,
    )
    if not finished:
        terminal.note("The job is submitted. Cancel it yourself when the run has finished.")


class _News:
    """Tells each change in the run directory once."""

    def __init__(self, directory: "RunDirectory") -> None:
        self._directory = directory
        self._state: RunState | None = None
        self._windows = set(directory.windows())
        self._trouble = ""

    def show(self) -> None:
        self._show_trouble()
        self._show_standing()
        if self._directory.settings.protocol == "one-round":
            for window in sorted(set(self._directory.windows()) - self._windows):
                self._windows.add(window)
                print(f"A window's centres are in {terminal.printable(window)}", flush=True)

    def _show_standing(self) -> None:
        from ldp_kmeans.cli import run_standing

        state = self._directory.latest(self._state)
        if state is self._state or not self._directory.is_published(state):
            return
        history = state.progress.history
        for index in range(
            self._state.closed_rounds if self._state else len(history), len(history)
        ):
            if not history[index].users:
                terminal.warn(f"round {index + 1} closed with no reports")
        self._state = state
        if state.progress.round or state.progress.has_reports:
            run_standing.show_standing(self._directory, state)

    def _show_trouble(self) -> None:
        from ldp_kmeans.server import feed_trouble

        before, self._trouble = self._trouble, feed_trouble.noted(self._directory)
        if self._trouble and self._trouble != before:
            terminal.warn(f"reports cannot be read, so the round waits: {self._trouble}")
        elif before and not self._trouble:
            terminal.note("Reports can be read again.")
