"""`fit`: a whole protocol over a table, as one Beam graph that also writes the results."""

from collections.abc import Callable
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from ldp_kmeans.pipelines.local_transforms import LinkedClusters
from ldp_kmeans.pipelines.read_ahead import ReadAhead
from ldp_kmeans.pipelines.runner import job, runs_in_this_process
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.tables.users import Roster
from ldp_kmeans.transforms.read_users import ReadUsers


def fit(
    roster: Roster,
    settings: Settings,
    save: Callable[[Model], None],
    options: PipelineOptions,
    listen: Callable[[Any], None] = lambda event: None,
    ahead: ReadAhead | None = None,
) -> None:
    """`save` runs on a worker, perhaps more than once. `listen` hears RowCounts and Progress."""
    with job(options, listen, ahead) as (pipeline, link):
        unit = "user-id" if roster.by_user_id else "row"
        read = ReadUsers(
            roster,
            settings.users,
            link.tell,
            link.read_ahead if link.reads_ahead else None,
            in_one_process=runs_in_this_process(options),
        )
        _ = (
            pipeline
            | read
            | LinkedClusters(settings, unit, link)
            | "Save" >> beam.Map(lambda model: save(model))
        )
