"""What the operator sees of a run with real devices."""

from collections.abc import Mapping

from ldp_kmeans.cli import terminal
from ldp_kmeans.cli.reporting import show_result
from ldp_kmeans.schemas.run_files import RunState
from ldp_kmeans.server.results import load_model
from ldp_kmeans.server.run_directory import RunDirectory


def show_open_round(directory: RunDirectory, state: RunState) -> None:
    index, expected = state.closed_rounds, directory.expected_reports
    print(
        f"Round {index + 1} of {len(expected)} is open for about {expected[index]:,} devices: "
        f"{terminal.printable(directory.round_file(index))}",
        flush=True,
    )


def show_standing(directory: RunDirectory, state: RunState) -> None:
    if state.progress.round:
        show_open_round(directory, state)
    else:
        show_result(load_model(directory.path), directory.path)


def describe_uncounted(uncounted: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in uncounted.items())
