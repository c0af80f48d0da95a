"""What a run inherits of the results before it, and how its own result is compared with them."""

import time
from dataclasses import replace

from ldp_kmeans.protocols.model import Model
from ldp_kmeans.schemas.night_files import CHANGES, Finish
from ldp_kmeans.schemas.run_files import Lineage
from ldp_kmeans.server.cluster_changes import changes_between
from ldp_kmeans.server.cluster_ids import with_stable_ids
from ldp_kmeans.server.nights import CHANGES_FILE
from ldp_kmeans.server.results import Renderers

_MOST_OLDER = 5  # results that are kept for the sake of a vanished cluster; each grows run.json


def continued(before: Lineage | None, run: str, model: Model, seen: tuple[str, ...]) -> Lineage:
    """For the run that follows `run`, which had the lineage `before` and found `model`."""
    today = time.strftime("%Y-%m-%d", time.gmtime())
    if before and not model.sizes.any():  # a run that found nothing retires no cluster
        return replace(before, after=run, opened=today, seen=seen)
    known, older = _ids(model), []
    for earlier in (before.model, *before.older) if before else ():
        if _ids(earlier) - known:
            older.append(earlier)
            known |= _ids(earlier)
    unused_id = max(max(known, default=-1) + 1, before.unused_id if before else 0)
    return Lineage(run, today, run, model, unused_id, seen, tuple(older[:_MOST_OLDER]))


def compared(lineage: Lineage, model: Model) -> tuple[Model, Renderers]:
    """The model with stable ids, and its changes.json."""
    model = with_stable_ids(model, lineage.model, lineage.unused_id, older=lineage.older)
    changes = changes_between(lineage.model, model, range(lineage.unused_id))
    ids = tuple(model.cluster_ids.tolist())
    content = CHANGES.dumps(Finish(lineage.opened, lineage.compared_with, ids, changes))
    return model, {CHANGES_FILE: lambda _: content}


def _ids(model: Model) -> set[int]:
    return set(model.cluster_ids[model.sizes > 0].tolist())
