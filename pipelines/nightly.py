"""`nightly`: a `fit` that is paid for first, and whose graph publishes into a state directory."""

from collections.abc import Callable
from functools import partial
from typing import Any

from apache_beam.options.pipeline_options import PipelineOptions, TestOptions

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.pipelines.fit import fit
from ldp_kmeans.pipelines.runner import new_pipeline, runner_name
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.night_files import Charge
from ldp_kmeans.server.ledger import Ledger
from ldp_kmeans.server.nights import Nights
from ldp_kmeans.server.results import Renderers
from ldp_kmeans.tables.users import Roster


def run_night(
    nights: Nights,
    ledger: Ledger,
    charge: Charge,
    roster: Roster,
    settings: Settings,
    options: PipelineOptions,
    *,
    may_raise_budget: bool = False,
    renderers: Renderers | None = None,
    listen: Callable[[Any], None] = lambda event: None,
) -> bool:
    """Charges the ledger, then runs the job. Returns False if the date had finished meanwhile."""
    if not is_dry_run(options):
        _fail_early(nights, roster, options)
        if not ledger.charge(charge, may_raise_budget):
            return False
    publish = partial(nights.publish, charge, settings, renderers or {})
    fit(roster, settings, publish, options, listen)
    return True


def is_dry_run(options: PipelineOptions) -> bool:
    """Other runners ignore --dry_run and do draw the reports, so there it must be paid for."""
    return runner_name(options) == "dataflow" and bool(options.view_as(TestOptions).dry_run)


def _fail_early(nights: Nights, roster: Roster, options: PipelineOptions) -> None:
    """A charge is never refunded, so whatever can fail cheaply does so before it."""
    if runner_name(options) == "dataflow" and not storage.is_remote(nights.path):
        raise InputError("Dataflow's workers cannot reach a local --state; use a gs:// path")
    new_pipeline(options)
    for numbered in roster.numbered_pieces()[:1]:
        next(roster.read(*numbered, lambda counts: None), None)
