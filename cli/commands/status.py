"""Shows where a run stands: its rounds, the reports that came, and what was not counted."""

import argparse
import json

from ldp_kmeans.cli import flags, terminal

EXAMPLES = """\
examples:
  ldp-kmeans status run/
  ldp-kmeans status run/ --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans import storage
    from ldp_kmeans.cli import run_standing
    from ldp_kmeans.protocols.catalog import protocol_for
    from ldp_kmeans.server.run_directory import RunDirectory

    directory = RunDirectory.load(arguments.run)
    state, settings = directory.latest(), directory.settings
    history, expected = state.progress.history, directory.expected_reports
    names = [step.name for step in protocol_for(settings).schedule()]
    waiting = len(directory.unseen_files(storage.list_files(directory.reports_folder), state))
    published = directory.is_published(state)
    finished = state.progress.round is None and published
    if arguments.json:
        summary = {
            "run": directory.run,
            "finished": finished,
            "rounds": len(names),
            "closed_rounds": state.closed_rounds,
            "reports": [record.users for record in history],
            "expected_reports": expected,
            "waiting_files": waiting,
            "uncounted": dict(state.uncounted),
        }
        print(json.dumps(summary))
        return

    print(
        f"Run {directory.run}: {settings.protocol}, k {settings.k}, epsilon {settings.epsilon:g}, "
        f"{settings.users:,} users expected"
    )
    came = [f"{record.users:,}" for record in history] + ["open"] + [""] * len(names)
    rows = [
        [str(index + 1), name, f"{expected[index]:,}", came[index]]
        for index, name in enumerate(names)
    ]
    print(terminal.table([["round", "asks", "expected", "reports"], *rows], left=2))
    if state.uncounted:
        print(f"Not counted: {run_standing.describe_uncounted(dict(state.uncounted))}.")
    if finished:
        print(f"Finished: the results are in {terminal.printable(arguments.run)}")
    elif not published:
        print("The last step was interrupted; `ldp-kmeans advance` completes it.")
    else:
        print(f"Round {state.closed_rounds + 1} is open. Report files waiting: {waiting}")
