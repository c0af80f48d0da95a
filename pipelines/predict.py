"""`predict`: workers label a table's pieces side by side, and one joins them in order.

Labels wait in files beside the output, as a runner may hold a whole PCollection in memory.
"""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam.options.pipeline_options import PipelineOptions

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.pipelines.local import Link
from ldp_kmeans.pipelines.runner import job
from ldp_kmeans.protocols.labels import NO_CLUSTER, label_rows
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.schemas.label_file import CLUSTER_ID, write_labels
from ldp_kmeans.tables import Piece, Table
from ldp_kmeans.tables.users import RowCounts


class _Output(NamedTuple):
    path: str
    scratch: str  # a hidden folder beside it
    user_id: str | None

    def new_scratch_file(self) -> str:
        """A name for each attempt, since a runner may try a step twice at once."""
        return storage.join(self.scratch, secrets.token_hex(8))


def predict(
    model: Model,
    table: Table,
    path: str,
    user_id: str | None,
    options: PipelineOptions,
    listen: Callable[[Any], None] = lambda event: None,
) -> None:
    """Writes `path` whole or not at all. The labels are not private. `listen` hears RowCounts."""
    path = storage.absolute(path)
    output = _Output(path, f"{path.rpartition('/')[0]}/.labels-{secrets.token_hex(6)}", user_id)
    try:
        with job(options, listen) as (pipeline, link):
            _ = (
                pipeline
                | "Pieces" >> beam.Create(table.pieces)
                | "Label" >> beam.Map(_label_piece, model, output, link)
                | "Gather" >> beam.combiners.ToList()
                | "Join" >> beam.Map(_join, output)
                # A retry of Join needs the parts until its success is on record.
                | "Joined" >> beam.Reshuffle()
                | "Tidy" >> beam.Map(storage.delete_folder)
            )
    except BaseException:
        storage.delete_folder(output.scratch)
        raise


def _label_piece(piece: Piece, model: Model, output: _Output, link: Link) -> tuple[int, str]:
    ids = [] if output.user_id is None else [("user_id", pa.string())]
    schema = pa.schema([*ids, (CLUSTER_ID, pa.int64())])
    part = output.new_scratch_file()
    with _create(part, output) as stream, pa.ipc.new_stream(stream, schema) as writer:
        for rows in piece.read():
            labels = label_rows(model, rows.values)
            unusable = labels == NO_CLUSTER
            clusters = pa.array(model.cluster_ids[labels], pa.int64(), mask=unusable)
            columns = [rows.user_ids, clusters] if ids else [clusters]
            writer.write_batch(pa.record_batch(columns, schema=schema))
            link.tell(RowCounts(len(labels), int(unusable.sum())))
    return piece.index, part


def _join(parts: list[tuple[int, str]], output: _Output) -> str:
    with _create(output.path, output) as stream:
        write_labels(stream, output.path, _batches(parts), output.user_id)
    return output.scratch


def _batches(parts: list[tuple[int, str]]) -> Iterator[pa.RecordBatch]:
    for _, part in sorted(parts):
        with storage.open_file(part) as stream:
            yield from pa.ipc.open_stream(stream)


@contextmanager
def _create(path: str, output: _Output) -> Iterator[BinaryIO]:
    """A failed write is an InputError, since scripts rely on the exit status that it has had."""
    try:
        with storage.writing(path) as stream:
            yield stream
    except OSError as error:
        if error.filename not in (None, path):
            raise  # it was the input that failed
        raise InputError(f"{output.path}: cannot write there: {error.strerror or error}") from None
