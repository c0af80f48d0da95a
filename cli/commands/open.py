"""Starts a run in the true local model, where the server never sees a point, and publishes the
first round's parameters under RUN/rounds/."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ldp_kmeans.cli import flags, pace_flags, terminal
from ldp_kmeans.mechanisms.errors import InputError

if TYPE_CHECKING:
    from ldp_kmeans.protocols.settings import Settings
    from ldp_kmeans.server.run_directory import RunDirectory

EXAMPLES = """\
examples:
  ldp-kmeans open run/ --k 8 --epsilon 4 --users 100000 --bounds bounds.json \\
      --rounds 4 --turnout 0.5 --period 1d
  ldp-kmeans open next/ --after run/    # the same request, starting from that result

with a table standing in for the devices:
  until test -e run/report.json; do
      ldp-kmeans respond run/ visits.parquet && ldp-kmeans advance run/ --force || break
  done

--k, --epsilon and --users are required, unless --after gives them.
With --radius, name the columns with --columns."""

_REQUIRED = ("k", "epsilon", "users")
_DOMAIN_FLAGS = {"bounds", "radius", "metric", "columns", "scale"}
_INHERITED = (*_REQUIRED, "objective", "protocol", "seed", "wide_questions")
_OF_THE_PROTOCOL = ("rounds", "refine")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    flags.add_settings(parser, users_required=True)
    group = parser.add_argument_group("the fleet")
    group.add_argument(
        "--turnout",
        type=float,
        metavar="P",
        help="the chance that a device is seen during a round; one that misses its round then "
        "answers a later one, and --users is the size of the whole fleet",
    )
    pace_flags.add_period(
        group, "keep each round open for whole cycles this long, such as 1d or 86400 (seconds)"
    )
    group.add_argument(
        "--after",
        metavar="RUN",
        type=flags.path,
        help="follow this finished run: start from its centres, keep its cluster ids, write "
        "changes.json, and take from it every setting that is not given",
    )
    group.add_argument(
        "--wide-questions",
        action="store_true",
        help="allow questions that suit many columns, which devices of version 0.1 refuse",
    )
    # A flag that was left out must be told from one that was given its default.
    usual = {}
    for action in parser._actions:
        if action.option_strings and action.default is not argparse.SUPPRESS:
            usual[action.dest] = action.default
            action.required, action.default = False, argparse.SUPPRESS
    parser.set_defaults(usual=usual)


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.cli import inputs, run_standing
    from ldp_kmeans.schemas.run_files import Attendance
    from ldp_kmeans.server.compared_clusters import comparable
    from ldp_kmeans.server.run_directory import RunDirectory
    from ldp_kmeans.server.succession import open_after

    given = vars(arguments)
    earlier = RunDirectory.load(given["after"]) if "after" in given else None
    inherited = _inherited(earlier, given) if earlier else {}
    chosen = argparse.Namespace(**{**arguments.usual, **inherited, **given})
    settings = _settings_of(chosen, None if _DOMAIN_FLAGS & given.keys() else earlier)
    attendance = Attendance(chosen.turnout, chosen.period)
    if earlier:
        directory = open_after(earlier, chosen.run, settings, attendance)
    else:
        directory = RunDirectory.create(chosen.run, settings, attendance)

    inputs.warn_if_hopeless(settings)
    if directory.lineage and not comparable(directory.lineage.model, settings.domain):
        terminal.warn("the earlier run lacks some of these columns, so all clusters get new ids")
    if settings.seed is not None:
        terminal.warn("NOT PRIVATE: `respond` will draw repeatable noise from the seed")
    state = directory.latest()
    directory.publish(state)
    run_standing.show_open_round(directory, state)


def _inherited(earlier: "RunDirectory", given: dict[str, Any]) -> dict[str, Any]:
    from ldp_kmeans.server.succession import next_settings

    settings = next_settings(earlier)
    same_protocol = given.get("protocol", settings.protocol) == settings.protocol
    names = _INHERITED + _OF_THE_PROTOCOL * same_protocol
    return {**{name: getattr(settings, name) for name in names}, **vars(earlier.attendance)}


def _settings_of(chosen: argparse.Namespace, domain_from: "RunDirectory | None") -> "Settings":
    from ldp_kmeans.cli import inputs, table_inputs

    flags.check_epsilons(chosen)
    if missing := [f"--{name}" for name in _REQUIRED if getattr(chosen, name) is None]:
        raise InputError(f"the following arguments are required: {', '.join(missing)}")
    domain = domain_from.settings.domain if domain_from else table_inputs.domain_of(chosen)
    settings = inputs.settings_of(chosen, domain, chosen.users)
    if domain_from and settings.public is None and settings.protocol == "adaptive":
        settings = replace(settings, public=domain_from.settings.public)
    return replace(settings, wide_questions=chosen.wide_questions)
