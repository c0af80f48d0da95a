"""Delta Lake: the `deltalake` package says which files and rows are live, and they are Parquet."""

import json
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import arrays
from ldp_kmeans.tables.files import File

_LOG = "_delta_log"
_PHYSICAL_NAME = "delta.columnMapping.physicalName"
_DELETIONS = re.compile(r"(^|/)deletion_vector_[^/]*\.bin$")


def live_files(root: str, found: Mapping[str, File], is_whole: bool) -> list[File]:
    """Those of `found` that the newest version holds. If `is_whole`, all that it holds."""
    try:
        import deltalake
    except ImportError:
        raise InputError(
            f"{root}: this is a Delta Lake table, whose files also hold old and deleted rows; "
            "to read it, install the delta extra: pip install '.[delta]' in the clone"
        ) from None
    with _log_on_disk(root) as folder:
        try:
            table = deltalake.DeltaTable(folder)
            added = pa.table(table.get_add_actions(flatten=False))
            deleted = _deleted_rows(table)
        except deltalake.exceptions.DeltaError as error:
            raise InputError(
                f"{root}: deltalake cannot read this table's log ({type(error).__name__})"
            ) from None
        schema = _schema(table)
    stored = tuple(pair for pair in schema if pair[0] not in table.metadata().partition_columns)
    names = {own: name for name, own in schema}
    files = []
    for action in added.select({"path", "partition"} & set(added.column_names)).to_pylist():
        location = _location(root, action["path"])
        if is_whole or location in found:
            known = found.get(location) or _unlisted(location)
            cells = (action.get("partition") or {}).items()
            partitions = tuple((names.get(k, k), "" if c is None else str(c)) for k, c in cells)
            rows = deleted.get(location.rpartition("/")[2], b"")
            files.append(replace(known, partitions=partitions, schema=stored, deleted_rows=rows))
    return files


def _unlisted(location: str) -> File:
    entry = storage.stat(location)
    return File(location, location, entry.size, entry.identity)


@contextmanager
def _log_on_disk(root: str) -> Iterator[str]:
    """A remote log is copied, so that all access goes by the one set of credentials and flags."""
    if not storage.is_remote(root):
        yield root
        return
    names = [entry.name for entry in storage.list_files(root, hidden=True)]
    last, since = f"{_LOG}/_last_checkpoint", 0
    if last in names:
        since = json.loads(storage.read(storage.join(root, last)))["version"]
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            in_log = name.startswith(f"{_LOG}/") and name >= f"{_LOG}/{since:020d}"
            if (in_log or _DELETIONS.search(name)) and ".." not in name.split("/"):
                storage.write(os.path.join(folder, name), storage.read(storage.join(root, name)))
        yield folder


def _schema(table: Any) -> list[tuple[str, str]]:
    """Each column's name, and its name in the files."""
    fields = json.loads(table.schema().to_json())["fields"]
    return [(one["name"], one["metadata"].get(_PHYSICAL_NAME, one["name"])) for one in fields]


def _deleted_rows(table: Any) -> dict[str, bytes]:
    """By the file's own name, which writers make unique."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    deleted = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for path, kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"]):
            rows = np.flatnonzero(~arrays.flags(kept.values)).astype(np.int64)
            deleted[unquote(path).rpartition("/")[2]] = rows.tobytes()
    return deleted


def _location(root: str, path: str) -> str:
    """The log has URIs, which are absolute where a table was cloned."""
    path = re.sub(r"^file:/+", "/", unquote(path)).replace("s3a://", "s3://", 1)
    return path if path.startswith("/") or storage.is_remote(path) else storage.join(root, path)
