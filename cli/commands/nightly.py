"""Fits one night's table, starting from the night before, and keeps the cluster ids stable.
Asking the same people again adds up, so a ledger is charged first, and refuses a night that would
take any user past the budget. Writes fit's files and changes.json to STATE/DATE/."""

import argparse
import datetime

from ldp_kmeans.cli import config_file, flags, table_flags
from ldp_kmeans.mechanisms.errors import InputError

EXAMPLES = """\
examples:
  # enough budget for ten nights; {date} in INPUT stands for --date
  ldp-kmeans nightly 'visits/{date}.parquet' --k 8 --epsilon 2 --bounds bounds.json \\
      --state state/ --date 2026-03-01 --budget 20

  # each user is asked once a week, so the same budget lasts ten weeks
  ldp-kmeans nightly 'visits/{date}.parquet' --k 8 --epsilon 2 --bounds bounds.json \\
      --state state/ --date yesterday --budget 20 --user-id device --rotate 7

  # a budget for what the results reveal, in place of one for the reports
  ldp-kmeans nightly 'visits/{date}.parquet' --k 8 --epsilon 4 --bounds bounds.json \\
      --state state/ --date yesterday --central-budget 1 --central-delta 1e-8

  # the same flags as keys, such as epsilon = 2, and Beam's under [beam]
  ldp-kmeans nightly --config nightly.toml --date yesterday"""

_DAYS_AGO = {"today": 0, "yesterday": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the night")
    group.add_argument("--config", metavar="FILE", help="TOML with any flags; those given here win")
    group.add_argument(
        "--state", required=True, type=flags.path, metavar="DIR", help="the ledger and all results"
    )
    group.add_argument(
        "--date", required=True, type=_night, help="YYYY-MM-DD, or today or yesterday in UTC"
    )
    group.add_argument(
        "--rotate",
        type=int,
        default=1,
        metavar="N",
        help="ask each user on one night in N; needs --user-id",
    )
    group.add_argument(
        "--min-users",
        type=int,
        metavar="N",
        help="refuse, before the charge, a night with fewer users to ask "
        "(default: a quarter of the night before's)",
    )
    group.add_argument(
        "--redo", action="store_true", help="run a finished date again, and charge it again"
    )

    group = parser.add_argument_group("the budget (give --budget, --central-budget or both)")
    add_budgets(group)
    for name, purpose in (("raise-budget", "raise a budget"), ("start-ledger", "start a ledger")):
        group.add_argument(
            f"--{name}-on",
            type=_date,
            metavar="YYYY-MM-DD",
            help=f"let that night, and no other, {purpose}",
        )

    group = parser.add_argument_group("for schedulers")
    group.add_argument(
        "--status-file", metavar="FILE", help="a local file for why the job ended, in JSON"
    )
    group.add_argument(
        "--retry-exit-status",
        type=_exit_status,
        metavar="N",
        help="exit with N if nothing was charged and trying later may help",
    )
    flags.add_settings(parser)
    table_flags.add_input(parser)
    flags.add_beam(parser)


def add_budgets(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--budget",
        type=float,
        metavar="TOTAL",
        help="the local epsilon that one user may spend over all nights",
    )
    group.add_argument(
        "--delta-budget", type=float, default=0.0, metavar="D", help="the same for --delta"
    )
    group.add_argument(
        "--central-budget",
        type=float,
        metavar="TOTAL",
        help="the central epsilon of all nights' results together, at --central-delta",
    )


def expand_arguments(arguments: list[str]) -> list[str]:
    """A status file is written at once, so that an earlier job's never stands for this one."""
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    try:
        arguments = config_file.expand(arguments, parser)
    except (InputError, OSError) as error:
        _leave_status(arguments, error)
        raise
    _leave_status(arguments, InputError("the flags were refused; see the job's log"))
    return arguments


def run(arguments: argparse.Namespace) -> int:
    from ldp_kmeans.cli.night_job import NightJob

    return NightJob(arguments).run()


def _leave_status(arguments: list[str], error: Exception) -> None:
    if (path := config_file.value_of("--status-file", arguments)) and "--help" not in arguments:
        from ldp_kmeans.cli.night_status import StatusFile

        StatusFile(path).failed(error, charged=False)


def _exit_status(text: str) -> int:
    if not (text.isdecimal() and 3 <= int(text) <= 125):
        raise argparse.ArgumentTypeError("expected a number from 3 to 125, such as 75")
    return int(text)


def _night(text: str) -> datetime.date:
    if text in _DAYS_AGO:
        return datetime.datetime.now(datetime.UTC).date() - datetime.timedelta(_DAYS_AGO[text])
    return _date(text)


def _date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError("expected a real date, as YYYY-MM-DD") from None
