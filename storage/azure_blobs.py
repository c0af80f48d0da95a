"""Azure Blob Storage, through Azure's client with the credentials that Beam would use."""

from collections.abc import Iterator
from typing import Any, BinaryIO

from ldp_kmeans.storage.paths import join
from ldp_kmeans.storage.remote import RemoteStore, retried
from ldp_kmeans.storage.store import Entry


class Azure(RemoteStore):
    def __init__(self, beam_options: Any) -> None:
        import azure.storage.blob  # noqa: F401  # Beam would hide that it is not installed
        from apache_beam.io.azure.blobstorageio import BlobStorageIO

        self._client = BlobStorageIO(pipeline_options=beam_options).client

    def create(self, path: str, content: bytes) -> bool:
        from azure.core.exceptions import ResourceExistsError

        def upload() -> bool:
            try:
                self._blob(path).upload_blob(content, overwrite=False)  # If-None-Match: *
            except ResourceExistsError:
                return False
            return True

        return retried(path, upload)

    def _stat(self, path: str) -> tuple[Entry, Any]:
        blob = self._blob(path).get_blob_properties()
        if _is_folder(blob):
            raise IsADirectoryError
        return Entry(path, blob.size, blob.last_modified.timestamp()), blob.etag

    def _read(self, path: str) -> bytes:
        return bytes(self._blob(path).download_blob().readall())

    def _read_range(self, path: str, version: Any, start: int, stop: int) -> bytes:
        from azure.core import MatchConditions

        unchanged = {"etag": version, "match_condition": MatchConditions.IfNotModified}
        return bytes(self._blob(path).download_blob(start, stop - start, **unchanged).readall())

    def _list(self, folder: str, start: str) -> Iterator[Entry]:
        container, prefix = _container_and_name(join(folder, ""))
        blobs = self._client.get_container_client(container)
        for blob in blobs.list_blobs(prefix + start or None, include=["metadata"]):
            if not _is_folder(blob):
                name = blob.name.removeprefix(prefix)
                yield Entry(name, blob.size, blob.last_modified.timestamp())

    def _upload(self, path: str, source: BinaryIO) -> None:
        self._blob(path).upload_blob(source, overwrite=True)

    def _delete(self, path: str) -> None:
        self._blob(path).delete_blob()

    def _blob(self, path: str) -> Any:
        container, name = _container_and_name(path)
        if not name:
            raise IsADirectoryError
        return self._client.get_blob_client(container, name)


def _container_and_name(path: str) -> tuple[str, str]:
    """Of azfs://account/container/name. The credentials say which account is reached."""
    container, _, name = path.partition("://")[2].partition("/")[2].partition("/")
    return container, name


def _is_folder(blob: Any) -> bool:
    """An account with a hierarchical namespace lists its folders as empty blobs."""
    return bool((blob.metadata or {}).get("hdi_isfolder") == "true")
