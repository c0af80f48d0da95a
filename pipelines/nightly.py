"""`nightly`: a `fit` that is paid for first, and whose graph publishes into a state directory."""

from collections.abc import Callable
from functools import partial
from typing import Any

from apache_beam.options.pipeline_options import PipelineOptions, TestOptions

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.pipelines.failures import ClusterUnavailable
from ldp_kmeans.pipelines.fit import fit
from ldp_kmeans.pipelines.runner import check_cluster, runner_name
from ldp_kmeans.schemas.night_reports import Reason
from ldp_kmeans.server.ledger import Ledger
from ldp_kmeans.server.night_plan import NightPlan
from ldp_kmeans.server.nights import Nights
from ldp_kmeans.server.refusals import RefusedNight
from ldp_kmeans.server.results import Renderers


def run_night(
    nights: Nights,
    ledger: Ledger,
    plan: NightPlan,
    options: PipelineOptions,
    renderers: Renderers,
    listen: Callable[[Any], None],
    before_charge: Callable[[], None],
) -> bool:
    """Charges the ledger, then runs the job. Returns False if the night had finished meanwhile."""
    if not is_dry_run(options):
        _fail_early(nights, ledger, plan, options)
        before_charge()
        if not ledger.charge(plan.charge, plan.may_raise_budget):
            return False
    publish = partial(nights.publish, plan.charge, plan.settings, renderers)
    fit(plan.roster, plan.settings, publish, options, listen)
    return True


def is_dry_run(options: PipelineOptions) -> bool:
    """Other runners ignore --dry_run and do draw the reports, so there it must be paid for."""
    return runner_name(options) == "dataflow" and bool(options.view_as(TestOptions).dry_run)


def _fail_early(nights: Nights, ledger: Ledger, plan: NightPlan, options: PipelineOptions) -> None:
    """A charge is never refunded, so whatever can fail cheaply does so before it."""
    if runner_name(options) == "dataflow" and not storage.is_remote(nights.path):
        raise InputError("Dataflow's workers cannot reach a local --state; use a gs:// path")
    try:
        storage.check_writable(ledger.folder)
        storage.check_writable(nights.folder(plan.charge.date))
    except InputError as error:
        raise RefusedNight(str(error), Reason.UNWRITABLE_STATE) from None
    first_row, piece = plan.roster.numbered_pieces()[0]
    next(plan.roster.read(first_row, piece, lambda counts: None), None)
    try:
        check_cluster(options, reads=piece.file.location, writes=nights.path)
    except ClusterUnavailable as error:
        raise RefusedNight(str(error), Reason.CLUSTER_UNAVAILABLE) from None
