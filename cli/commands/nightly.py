"""Fits one night's table, starting from the night before, and keeps the cluster ids stable.
Asking the same people again adds up, so a ledger is charged first, and refuses a night that would
take any user past the budget. Writes fit's files and changes.json to STATE/DATE/."""

import argparse
import datetime
import math
from dataclasses import replace
from typing import TYPE_CHECKING

from ldp_kmeans.cli import config_file, flags, startup, table_flags, terminal
from ldp_kmeans.mechanisms.errors import InputError

if TYPE_CHECKING:
    from ldp_kmeans.protocols.settings import Settings
    from ldp_kmeans.schemas.night_files import Charge
    from ldp_kmeans.server.ledger import Ledger
    from ldp_kmeans.server.nights import Nights
    from ldp_kmeans.tables.users import Roster

EXAMPLES = """\
examples:
  # enough budget for ten nights; {date} in INPUT stands for --date
  ldp-kmeans nightly 'visits/{date}.parquet' --k 8 --epsilon 2 --bounds bounds.json \\
      --state state/ --date 2026-03-01 --budget 20

  # each user is asked once a week, so the same budget lasts ten weeks
  ldp-kmeans nightly 'visits/{date}.parquet' --k 8 --epsilon 2 --bounds bounds.json \\
      --state state/ --date yesterday --budget 20 --user-id device --rotate 7

  # the same flags as keys, such as epsilon = 2, and Beam's under [beam]
  ldp-kmeans nightly --config nightly.toml --date yesterday"""

_DAYS_AGO = {"today": 0, "yesterday": 1}
_MAX_GROUPS = 10_000
# Every ledger relies on users staying in their groups, so this never changes. It is no secret.
_ROTATION_SALT = int.from_bytes(b"rotation", "big")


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
        "--budget",
        required=True,
        type=float,
        metavar="TOTAL",
        help="the epsilon that one user may spend over all nights",
    )
    group.add_argument(
        "--delta-budget", type=float, default=0.0, metavar="D", help="the same for --delta"
    )
    group.add_argument(
        "--raise-budget-on",
        type=_date,
        metavar="YYYY-MM-DD",
        help="let that night, and no other, raise the ledger's budget",
    )
    group.add_argument(
        "--rotate",
        type=int,
        default=1,
        metavar="N",
        help="ask each user on one night in N; needs --user-id",
    )
    flags.add_settings(parser)
    table_flags.add_input(parser)
    flags.add_beam(parser)


def expand_arguments(arguments: list[str]) -> list[str]:
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    return config_file.expand(arguments, parser)


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans import storage
    from ldp_kmeans.cli import inputs, night_summary, reporting
    from ldp_kmeans.server.nights import Nights

    charge = _charge_of(arguments)
    options = startup.beam_options(arguments.beam_arguments)
    nights = Nights(storage.absolute(arguments.state))
    ledger = nights.ledger()
    if nights.is_decided(charge.date, ledger):
        _conclude(nights, charge.date, ledger)
        return
    may_raise_budget = arguments.raise_budget_on == arguments.date
    ledger.check(charge, may_raise_budget)
    _warn_of_history(ledger, charge)
    roster, settings = _prepare(arguments, nights, ledger, charge)

    from ldp_kmeans.pipelines.nightly import is_dry_run, run_night
    from ldp_kmeans.pipelines.runner import only_submits

    storage.check_writable(nights.folder(charge.date), reachable=not only_submits(options))
    inputs.warn_if_hopeless(settings)
    watcher = reporting.Watcher(settings)
    if not run_night(
        nights,
        ledger,
        charge,
        roster,
        settings,
        options,
        may_raise_budget=may_raise_budget,
        renderers=reporting.RENDERERS,
        listen=watcher,
    ):
        _conclude(nights, charge.date, ledger)
    elif is_dry_run(options):
        terminal.note("The job is built. This was a dry run, so nothing was spent.")
    elif only_submits(options):
        terminal.note(f"The night is charged; its job will write {nights.folder(charge.date)}")
    else:
        watcher.report_rows(roster)
        night_summary.show_night(nights, charge.date, ledger)


def _night(text: str) -> datetime.date:
    if text in _DAYS_AGO:
        return datetime.datetime.now(datetime.UTC).date() - datetime.timedelta(_DAYS_AGO[text])
    return _date(text)


def _date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError("expected a real date, as YYYY-MM-DD") from None


def _charge_of(arguments: argparse.Namespace) -> "Charge":
    from ldp_kmeans.protocols.settings import check_request
    from ldp_kmeans.schemas.night_files import Charge, Loss

    check_request(arguments.k, arguments.epsilon, 1)
    if not 0 < arguments.budget < math.inf:
        raise InputError("--budget must be a positive, finite number")
    if not (0 <= arguments.delta < 1 and 0 <= arguments.delta_budget < 1):
        raise InputError("--delta and --delta-budget must be at least 0 and less than 1")
    if arguments.delta and not arguments.delta_budget:
        raise InputError("--delta adds up over nights too: give its total with --delta-budget")
    if not 1 <= arguments.rotate <= _MAX_GROUPS:
        raise InputError(f"--rotate must be between 1 and {_MAX_GROUPS:,}")
    if arguments.rotate > 1 and arguments.user_id is None:
        raise InputError("--rotate needs --user-id, to know a user again on another night")
    return Charge(
        date=arguments.date.isoformat(),
        cost=Loss(arguments.epsilon, arguments.delta),
        budget=Loss(arguments.budget, arguments.delta_budget),
        user_id=arguments.user_id,
        groups=arguments.rotate,
        group=arguments.date.toordinal() % arguments.rotate,
        private=arguments.seed is None,
    )


def _conclude(nights: "Nights", date: str, ledger: "Ledger") -> None:
    from ldp_kmeans.cli import night_summary, reporting
    from ldp_kmeans.server.results import is_finished

    if nights.complete(date, ledger, reporting.RENDERERS):
        terminal.note(f"{date} had its result but not all its files; nothing more was spent.")
    else:
        terminal.note(f"{date} has already finished; nothing was spent or changed.")
    if is_finished(nights.folder(date)):
        night_summary.show_night(nights, date, ledger)
    else:
        terminal.warn(f"its results are no longer in {nights.folder(date)}")


def _warn_of_history(ledger: "Ledger", charge: "Charge") -> None:
    if any(earlier.date == charge.date for earlier in ledger.charges):
        terminal.warn(
            f"an earlier job for {charge.date} crashed or is still running; it stays charged, "
            "and this one is charged too"
        )
    if ledger.charges and (column := ledger.charges[-1].user_id) != charge.user_id:
        terminal.warn(f"--user-id was {column}; the budget holds if both name the same users")


def _prepare(
    arguments: argparse.Namespace, nights: "Nights", ledger: "Ledger", charge: "Charge"
) -> tuple["Roster", "Settings"]:
    """Turns the flags into those of tonight's `fit`, and opens the input as it does."""
    from ldp_kmeans import storage
    from ldp_kmeans.cli import inputs, table_inputs
    from ldp_kmeans.mechanisms.coins import derive_seed
    from ldp_kmeans.server.cluster_ids import comparable
    from ldp_kmeans.server.results import load_model
    from ldp_kmeans.tables.users import Turn

    tonight = argparse.Namespace(**vars(arguments))
    tonight.input = arguments.input.replace("{date}", charge.date)
    if storage.join(nights.path, "").startswith(storage.join(storage.absolute(tonight.input), "")):
        raise InputError("--state is inside INPUT, where its results would be read as users")
    if arguments.seed is not None:  # or every night of an experiment would have the same noise
        tonight.seed = derive_seed(arguments.seed, charge.date) % 2**31

    roster = table_inputs.roster_of(tonight)
    if charge.groups > 1:
        roster = replace(roster, turn=Turn(_ROTATION_SALT, charge.groups, charge.group))
    stated = None if arguments.users is None else -(-arguments.users // charge.groups)
    roster, users = table_inputs.with_users(roster, stated)

    if before := nights.before(charge.date, ledger):
        if not comparable(load_model(nights.folder(before)), roster.domain):
            terminal.warn(f"{before} lacks some of these columns, so all clusters get new ids")
        elif arguments.protocol == "adaptive":
            tonight.init = nights.folder(before)
    return roster, inputs.settings_of(tonight, roster.domain, users)
