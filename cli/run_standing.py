"""What the operator sees of a run with real devices."""

import math
import time
from collections import Counter
from collections.abc import Mapping

from ldp_kmeans.cli import terminal
from ldp_kmeans.cli.reporting import show_result
from ldp_kmeans.protocols.participation import is_low
from ldp_kmeans.schemas.run_files import RunState
from ldp_kmeans.server import counts
from ldp_kmeans.server.pace import Pace
from ldp_kmeans.server.results import load_model
from ldp_kmeans.server.run_directory import RunDirectory

_LAST_MOMENT = 253_402_300_799  # the end of the year 9999


def show_open_round(directory: RunDirectory, state: RunState) -> None:
    index, expected = state.closed_rounds, directory.expected_reports
    print(
        f"Round {index + 1} of {len(expected)} is open for about {expected[index]:,} devices: "
        f"{terminal.printable(directory.round_file(index))}",
        flush=True,
    )


def show_closed_round(directory: RunDirectory, before: RunState, after: RunState) -> None:
    index = before.closed_rounds
    reports, expected = after.progress.history[index].users, directory.expected_reports[index]
    print(f"Round {index + 1} closed with {reports:,} reports.")
    show_uncounted(Counter(dict(after.uncounted)) - Counter(dict(before.uncounted)))
    if is_low(reports, expected):
        terminal.warn(f"turnout was low: about {expected:,} were expected in this round")


def show_waiting(directory: RunDirectory, state: RunState, pace: Pace) -> None:
    """What has come since the last round closed, and why that did not close another."""
    count = counts.last(directory, state)
    show_uncounted(dict(count.uncounted))
    if not state.progress.round:
        return
    clock = pace.clock(directory, state)
    due = clock.due_at(count.quota_met_at)
    came = f"{count.reports:,} reports" if count.reports else "no valid reports yet"
    if count.reports and count.quota_met_at is None:
        came += f" of the {clock.enough:,} that meet its quota"
    until = ""
    if time.time() < due < math.inf:
        until = f" until {utc(due)}" + ("" if count.quota_met_at else " at the latest")
    terminal.note(
        f"Round {state.closed_rounds + 1} has {came}, so it stays open{until} (see --force)."
    )


def show_standing(directory: RunDirectory, state: RunState) -> None:
    if state.progress.round:
        show_open_round(directory, state)
    else:
        show_result(load_model(directory.path), directory.path)


def show_uncounted(uncounted: Mapping[str, int]) -> None:
    if uncounted:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in uncounted.items())
        print(f"Not counted: {reasons}.")


def utc(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(min(moment, _LAST_MOMENT)))
