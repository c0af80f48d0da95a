"""Says what the adaptive protocol can find with a setting, and how private a table's result would
be. It needs no data and spends no privacy. Lengths are parts of the domain's radius, which is half
the diagonal of the bounds."""

import argparse
import json
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

from ldp_kmeans.cli import flags, terminal
from ldp_kmeans.mechanisms.errors import InputError

if TYPE_CHECKING:
    from ldp_kmeans.protocols.planner import Plan

EXAMPLES = """\
examples:
  ldp-kmeans plan --users 500000 --dim 2 --k 8 --epsilon 1
  ldp-kmeans plan --users 100000 --dim 32 --k 16 --central-epsilon 1 --error 0.05
  ldp-kmeans plan --users 1000000 --dim 2 --k 8 --epsilon 4 --central-budget 1.5"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--users", type=int, required=True, metavar="N")
    parser.add_argument("--dim", type=int, required=True, metavar="D", help="the number of columns")
    flags.add_request(parser)
    flags.add_rounds(parser)
    parser.add_argument(
        "--error", type=float, default=0.02, help="the centre error that you want (default 0.02)"
    )
    parser.add_argument(
        "--cluster-radius",
        type=float,
        default=0.1,
        metavar="R",
        help="how wide you expect a cluster to be (default 0.1)",
    )
    parser.add_argument(
        "--central-budget",
        type=float,
        metavar="B",
        help="also count the nights of these users that this central epsilon pays for",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.protocols import planner
    from ldp_kmeans.protocols.brief.forecast import plan_within
    from ldp_kmeans.protocols.outlook import outlook

    privacy = _privacy(arguments)
    users, dimension, k, epsilon = arguments.users, arguments.dim, arguments.k, privacy["epsilon"]
    error, radius = arguments.error, arguments.cluster_radius
    if not (0 < error <= 1 and 0 < radius <= 1):
        raise InputError("--error and --cluster-radius must be above 0 and at most 1")
    plan = outlook(users, dimension, k, epsilon, radius, arguments.rounds)
    forecast = partial(plan_within, rounds=arguments.rounds)
    needs = {
        "users_needed": planner.users_needed(
            error, dimension, k, epsilon, radius, forecast=forecast
        ),
        "epsilon_needed": planner.epsilon_needed(
            error, users, dimension, k, radius, forecast=forecast
        ),
    }
    if arguments.json:
        print(json.dumps({**asdict(plan), "wanted_error": error, **needs, **privacy}))
        return
    _show_accuracy(arguments, plan, epsilon, **needs)
    _show_privacy(arguments, **privacy)


def _privacy(arguments: argparse.Namespace) -> dict[str, Any]:
    from ldp_kmeans.mechanisms import accountant
    from ldp_kmeans.protocols.settings import check_request, check_users, chosen_epsilon

    users, epsilon, target = arguments.users, arguments.epsilon, arguments.central_epsilon
    check_request(arguments.k, epsilon, arguments.dim)
    check_users(users, arguments.k)
    for central in (target, arguments.central_budget):
        accountant.check_target(central, arguments.central_delta)
    delta = arguments.central_delta or accountant.default_delta(users)
    if target is not None:
        epsilon = chosen_epsilon(epsilon, target, delta, users)
    nights = None
    if arguments.central_budget is not None:
        budget = accountant.CentralGuarantee(arguments.central_budget, delta)
        nights = accountant.RenyiFilter.suiting(budget).runs_left(budget, 0, users, epsilon)
    central = {"epsilon": accountant.central_epsilon(users, epsilon, delta), "delta": delta}
    return {"epsilon": epsilon, "central": central, "nights": nights}


def _show_accuracy(
    arguments: argparse.Namespace,
    plan: "Plan",
    epsilon: float,
    users_needed: float | None,
    epsilon_needed: float | None,
) -> None:
    users, smallest = arguments.users, plan.smallest_cluster
    rows = [[str(n), size.name, f"{size.users:,}"] for n, size in enumerate(plan.rounds, 1)]
    print(terminal.table([["round", "asks", "users"], *rows], left=2))
    part = f"{smallest / users:.1%} of all" if smallest <= users else "more than there are"
    print(f"\nSmallest cluster that can be seen: about {smallest:,} users ({part})")
    print(
        f"Expected centre error: {plan.center_error:.2g} of the domain's radius, "
        f"for {arguments.k} equal clusters of radius {arguments.cluster_radius:g}"
    )
    if plan.hopeless:
        print("This setting is hopeless: noise will hide most clusters.")
    print(f"For an error of {arguments.error:g}:")
    print(
        f"  users needed at epsilon {epsilon:g}: "
        + (f"{users_needed:,}" if users_needed else "too many")
    )
    print(
        f"  epsilon needed with {users:,} users: "
        + (f"{epsilon_needed:.2g}" if epsilon_needed else "none will do")
    )


def _show_privacy(
    arguments: argparse.Namespace, epsilon: float, central: dict[str, float], nights: int | None
) -> None:
    from ldp_kmeans.schemas.statements import looseness

    print(f"\nLocal epsilon of each report: {epsilon:g}. {looseness(epsilon)}".rstrip())
    print(
        f"Central epsilon of a table's result: {central['epsilon']:g} at delta "
        f"{central['delta']:g}. Runs with real devices have none."
    )
    if nights is not None:
        print(f"Nights within a central budget of {arguments.central_budget:g}: {nights:,}")
