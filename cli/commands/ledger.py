"""Shows what the ledger of `nightly` has spent, on which dates, and how many nights are left.
With a budget, it shows how the ledger would stand under that one. Nothing is written."""

import argparse

from ldp_kmeans.cli import flags, terminal
from ldp_kmeans.cli.commands.nightly import add_budgets

EXAMPLES = """\
examples:
  ldp-kmeans ledger state/
  ldp-kmeans ledger s3://bucket/state --json

  # how many more nights would a central budget buy?
  ldp-kmeans ledger state/ --central-budget 1 --central-delta 1e-8"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("state", metavar="STATE", type=flags.path, help="the --state of `nightly`")
    parser.add_argument("--json", action="store_true", help="for programs")
    group = parser.add_argument_group("what if the budget were")
    add_budgets(group)
    group.add_argument("--central-delta", type=float, metavar="D", help="of the central budget")
    flags.add_beam(parser)


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans import storage
    from ldp_kmeans.cli import night_summary
    from ldp_kmeans.schemas.night_reports import STATEMENT
    from ldp_kmeans.server.night_plan import budgets_of
    from ldp_kmeans.server.nights import Nights
    from ldp_kmeans.server.statement import statement_of

    budgets = budgets_of(
        arguments.budget, arguments.delta_budget, arguments.central_budget, arguments.central_delta
    )
    nights = Nights(storage.absolute(arguments.state))
    statement = statement_of(nights, nights.ledger(), *budgets)
    if arguments.json:
        print(STATEMENT.dumps(statement).decode(), end="")
        return
    rows = [["date", "state", "attempts", "epsilon", "users"]]
    for line in statement.dates:
        users = "-" if line.users is None else f"{line.users:,}"
        rows.append([line.date, line.state, str(line.attempts), f"{line.epsilon:.12g}", users])
    print(terminal.table(rows, left=2))
    night_summary.show_balance(statement)
    if not statement.private:
        terminal.warn("NOT PRIVATE: these nights were run with --seed.")
