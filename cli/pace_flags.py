"""The flags that say when a round closes, for `advance`, `stream` and `serve`."""

import argparse
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ldp_kmeans.server.pace import Pace

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}


def duration(text: str) -> float:
    """Seconds, from a plain number or from one such as 90m, 12h or 1d."""
    try:
        return float(text[:-1]) * _SECONDS[text[-1]] if text[-1:] in _SECONDS else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError("expected seconds, or a time like 12h or 1d") from None


def add_period(parser: argparse._ActionsContainer, purpose: str) -> None:
    parser.add_argument("--period", type=duration, metavar="TIME", help=purpose)


def add_pace(
    parser: argparse.ArgumentParser, quota: float | None = 0.95, deadline: float = 3600
) -> None:
    group = parser.add_argument_group(
        "when a round closes", "A TIME is in seconds, or like 90m, 12h or 1d."
    )
    group.add_argument(
        "--quota",
        type=float,
        default=quota,
        metavar="P",
        help=f"once this part of its expected reports has come (default {quota or 'any report'})",
    )
    group.add_argument(
        "--deadline",
        type=duration,
        default=deadline,
        metavar="TIME",
        help="or this long after it was published "
        f"(default {deadline if deadline < math.inf else 'never'})",
    )
    add_period(group, "but only at the end of a whole cycle this long (default: as at `open`)")


def pace_of(arguments: argparse.Namespace) -> "Pace":
    from ldp_kmeans.server.pace import Pace

    window = getattr(arguments, "window", Pace.window)
    return Pace(window, arguments.quota, arguments.deadline, arguments.period)
