"""What the operator sees of a published night: its centres, its changes and the balance."""

from collections import Counter

from ldp_kmeans.cli import reporting, terminal
from ldp_kmeans.schemas.night_files import Change, Finish
from ldp_kmeans.server.ledger import Ledger
from ldp_kmeans.server.nights import CHANGES_FILE, Nights
from ldp_kmeans.server.results import load_model

_SHOWN_CHANGES = 32
_STATUSES = ("appeared", "vanished", "moved", "steady")


def show_night(nights: Nights, date: str, ledger: Ledger) -> None:
    ledger.catch_up()
    folder = nights.folder(date)
    reporting.show_result(load_model(folder), folder)
    _show_changes(ledger.finished[date])
    print(f"No user has spent more than {ledger.spent}; the budget is {ledger.charges[-1].budget}.")


def _show_changes(finish: Finish) -> None:
    if finish.compared_with is None:
        return
    counts = Counter(change.status for change in finish.changes)
    totals = ", ".join(f"{counts[status]} {status}" for status in _STATUSES)
    print(f"Since {finish.compared_with}: {totals}")
    news = [change for change in finish.changes if change.status != "steady"]
    news.sort(key=lambda change: _STATUSES.index(change.status))
    for change in news[:_SHOWN_CHANGES]:
        print(f"  cluster {change.cluster_id} {change.status}{_detail(change)}")
    if len(news) > _SHOWN_CHANGES:
        terminal.note(f"The other changes are in {CHANGES_FILE}")


def _detail(change: Change) -> str:
    if change.status == "moved":
        return f" by {change.distance:.3g} (noise explains up to {change.noise:.2g})"
    if change.status == "appeared":
        detail, relation = f" with {change.share:.1%} of users", "split from"
    else:
        detail, relation = f"; it had {change.share_before:.1%} of users", "merged into"
    return detail if change.overlaps is None else f"{detail} ({relation} {change.overlaps})"
