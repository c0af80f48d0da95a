"""What the operator sees of a published night: its centres, its changes and the balance."""

from collections import Counter

from ldp_kmeans.cli import reporting, terminal
from ldp_kmeans.schemas.night_files import STATUSES, Change, Finish
from ldp_kmeans.schemas.night_reports import Reason, Statement
from ldp_kmeans.server.ledger import Ledger
from ldp_kmeans.server.nights import CHANGES_FILE, Nights
from ldp_kmeans.server.results import is_finished, load_model
from ldp_kmeans.server.statement import statement_of

_SHOWN_CHANGES = 32
_ALWAYS_COUNTED = STATUSES[:4]


def show_night(nights: Nights, finish: Finish, ledger: Ledger) -> None:
    folder = nights.folder_of(finish)
    if not is_finished(folder):
        terminal.warn(f"the results of {finish.date} are no longer in {folder}")
        return
    reporting.show_result(load_model(folder), folder)
    _show_changes(finish)
    show_balance(statement_of(nights, ledger))


def why_set_aside(nights: Nights, finish: Finish, ledger: Ledger) -> str:
    if finish.set_aside == Reason.TOO_FEW_USERS:
        cause = "had far fewer users than expected (if that is right, give --min-users)"
    else:
        cause = (
            "found no clusters: either its users have no usable points, or they are too few for "
            "this epsilon"
        )
    kept = "" if ledger.finished[finish.date].set_aside else ", and its earlier result stands"
    return (
        f"{finish.date} {cause}. It stays charged{kept}; --redo runs it again. No later night "
        f"builds on its files, which are in {nights.folder_of(finish)}"
    )


def show_balance(statement: Statement) -> None:
    limit = f"the budget is {statement.budget}" if statement.budget else "there is no local budget"
    print(f"No user has spent more than {statement.spent}; {limit}.")
    if central := statement.central:
        print(f"The results have used {central.share_used:.1%} of central {central.budget}.")
    left = statement.nights_left
    print(f"The budget allows {left:,} more night{'s' * (left != 1)} like the last.")


def _show_changes(finish: Finish) -> None:
    if finish.compared_with is None:
        return
    counts = Counter(change.status for change in finish.changes)
    shown = [status for status in STATUSES if counts[status] or status in _ALWAYS_COUNTED]
    print(f"Since {finish.compared_with}: " + ", ".join(f"{counts[one]} {one}" for one in shown))
    news = [change for change in finish.changes if change.status != "steady"]
    news.sort(key=lambda change: STATUSES.index(change.status))
    for change in news[:_SHOWN_CHANGES]:
        print(f"  cluster {change.cluster_id} {change.status}{_detail(change)}")
    if len(news) > _SHOWN_CHANGES:
        terminal.note(f"The other changes are in {CHANGES_FILE}")


def _detail(change: Change) -> str:
    if change.status == "moved":
        return f" by {change.distance:.3g} (noise explains up to {change.noise:.2g})"
    if change.status in ("appeared", "returned"):
        detail, relation = f" with {change.share:.1%} of users", "split from"
    elif change.status == "vanished":
        detail, relation = f"; it had {change.share_before:.1%} of users", "merged into"
    else:
        return f", from {change.share_before:.1%} to {change.share:.1%} of users"
    return detail if change.overlaps is None else f"{detail} ({relation} {change.overlaps})"
