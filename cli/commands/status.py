"""Shows where a run stands: its rounds, the reports that came, and what was not counted."""

import argparse
import json
from collections import Counter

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
    from ldp_kmeans.server import counts
    from ldp_kmeans.server.run_directory import RunDirectory

    directory = RunDirectory.load(arguments.run)
    state, settings = directory.latest(), directory.settings
    history, expected = state.progress.history, directory.expected_reports
    names = [step.name for step in protocol_for(settings).schedule()]
    waiting = len(directory.unseen_files(storage.list_files(directory.reports_folder), state))
    published = directory.is_published(state)
    finished = state.progress.round is None and published
    count, attendance = counts.last(directory, state), directory.attendance
    uncounted = Counter(dict(state.uncounted)) + Counter(dict(count.uncounted))
    is_open = state.progress.round is not None and published
    published_at = directory.published_at(state.closed_rounds) if is_open else None
    if arguments.json:
        summary = {
            "run": directory.run,
            "finished": finished,
            "rounds": len(names),
            "closed_rounds": state.closed_rounds,
            "reports": [record.users for record in history],
            "expected_reports": expected,
            "waiting_files": waiting,
            "uncounted": dict(uncounted),
            "counted_in_open_round": count.reports,
            "published_at": published_at,
            "turnout": attendance.turnout,
            "period": attendance.period,
            "after": directory.lineage and directory.lineage.after,
        }
        print(json.dumps(summary))
        return

    print(
        f"Run {directory.run}: {settings.protocol}, k {settings.k}, epsilon {settings.epsilon:g}, "
        f"{settings.users:,} users expected"
        + (f", turnout {attendance.turnout:g}" if attendance.turnout else "")
        + (f", period {attendance.period:g} s" if attendance.period else "")
    )
    so_far = f"{count.reports:,} so far" if count.reports else "open"
    came = [f"{record.users:,}" for record in history] + [so_far] + [""] * len(names)
    rows = [
        [str(index + 1), name, f"{expected[index]:,}", came[index]]
        for index, name in enumerate(names)
    ]
    print(terminal.table([["round", "asks", "expected", "reports"], *rows], left=2))
    run_standing.show_uncounted(uncounted)
    if finished:
        print(f"Finished: the results are in {terminal.printable(arguments.run)}")
    elif published_at is None:
        print("The last step was interrupted; `ldp-kmeans advance` completes it.")
    else:
        print(f"Round {state.closed_rounds + 1} is open, since {run_standing.utc(published_at)}.")
        print(f"Report files waiting: {waiting}")
