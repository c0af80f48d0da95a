"""Which store a path is on. Clients are loaded for the first path that needs them."""

import functools
import os
import sys
from typing import Any

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.storage.azure_blobs import Azure
from ldp_kmeans.storage.beam_stores import BeamStore, Hdfs
from ldp_kmeans.storage.disk import Disk
from ldp_kmeans.storage.gcs import Gcs
from ldp_kmeans.storage.paths import is_remote
from ldp_kmeans.storage.s3 import S3
from ldp_kmeans.storage.store import Store

_DISK = Disk()
_EXTRAS = {
    "s3": "ldp-kmeans[aws]",
    "gs": "ldp-kmeans[gcp]",
    "azfs": "apache-beam[azure]",
    "hdfs": "apache-beam[hadoop]",
}


def store_of(path: str) -> Store:
    if not is_remote(path):
        return _DISK
    scheme = path.partition("://")[0]
    try:
        return _connect(scheme, _Same(_beam_options()), os.getpid())
    except ImportError:
        remedy = (
            f"install {_EXTRAS[scheme]}" if scheme in _EXTRAS else "see docs/operators/storage.md"
        )
        raise InputError(f"{path}: no filesystem is installed for {scheme}://; {remedy}") from None
    except Exception as error:  # a malformed endpoint, an unknown profile, no --hdfs_host
        raise InputError(f"{path}: cannot set up {scheme}://: {error}") from None


class _Same:
    """Equal only for one and the same object; comparing Beam's options would parse them anew."""

    def __init__(self, held: Any) -> None:
        self.held = held

    def __hash__(self) -> int:
        return id(self.held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.held is self.held


def _beam_options() -> Any:
    """Those of the command line, or of the job on a worker. None before Beam is loaded."""
    filesystems = sys.modules.get("apache_beam.io.filesystems")
    if not hasattr(filesystems, "FileSystems"):
        return None
    from apache_beam.io.filesystems import FileSystems
    from apache_beam.options.value_provider import RuntimeValueProvider

    return FileSystems._pipeline_options or RuntimeValueProvider.runtime_options or None


@functools.lru_cache(maxsize=8)
def _connect(scheme: str, given: _Same, process: int) -> Store:
    """One store for each `process`, as a forked one must not share its parent's connections."""
    if scheme == "s3":
        return S3(given.held)

    from apache_beam.io.filesystem import FileSystem
    from apache_beam.options.pipeline_options import PipelineOptions

    options = given.held or PipelineOptions([])
    if isinstance(options, dict):
        options = PipelineOptions.from_dictionary(options)
    if scheme == "gs":
        return Gcs(options)
    if scheme == "azfs":
        return Azure(options)
    for filesystem in FileSystem.get_all_subclasses():
        if filesystem.scheme() == scheme:
            return (Hdfs if scheme == "hdfs" else BeamStore)(filesystem(pipeline_options=options))
    raise ImportError(scheme)
