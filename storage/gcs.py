"""Google Cloud Storage, through Google's client with the credentials that Beam would use."""

import os
from collections.abc import Iterator
from typing import Any, BinaryIO

from ldp_kmeans.storage.paths import bucket_and_key, join
from ldp_kmeans.storage.remote import PRECONDITION_FAILED, RemoteStore, http_status, retried
from ldp_kmeans.storage.store import Entry

_RETRY_SECONDS = 30  # for each try of ours; the client's default is two minutes


class Gcs(RemoteStore):
    def __init__(self, beam_options: Any) -> None:
        from apache_beam.io.gcp.gcsio import create_storage_client
        from google.cloud.storage.retry import DEFAULT_RETRY

        emulated = "STORAGE_EMULATOR_HOST" in os.environ  # an emulator is sent no real credentials
        self._client = create_storage_client(beam_options, use_credentials=not emulated)
        self._retry = DEFAULT_RETRY.with_timeout(_RETRY_SECONDS)

    def create(self, path: str, content: bytes) -> bool:
        def upload() -> bool:
            try:
                self._blob(path).upload_from_string(
                    content, "application/octet-stream", if_generation_match=0, retry=self._retry
                )
            except Exception as error:
                if http_status(error) != PRECONDITION_FAILED:
                    raise
                return False
            return True

        return retried(path, upload)

    def _stat(self, path: str) -> tuple[Entry, Any]:
        blob = self._blob(path)
        blob.reload(retry=self._retry)
        return Entry(path, blob.size, blob.updated.timestamp()), blob.generation

    def _read(self, path: str) -> bytes:
        return bytes(self._blob(path).download_as_bytes(raw_download=True, retry=self._retry))

    def _read_range(self, path: str, version: Any, start: int, stop: int) -> bytes:
        content = self._blob(path).download_as_bytes(
            start=start,
            end=stop - 1,
            raw_download=True,
            if_generation_match=version,
            checksum=None,  # the stored one is of the whole file
            retry=self._retry,
        )
        return bytes(content)

    def _list(self, folder: str, start: str) -> Iterator[Entry]:
        bucket, prefix = bucket_and_key(join(folder, ""))
        for blob in self._client.list_blobs(bucket, prefix=prefix + start, retry=self._retry):
            yield Entry(blob.name.removeprefix(prefix), blob.size, blob.updated.timestamp())

    def _upload(self, path: str, source: BinaryIO) -> None:
        size = source.seek(0, os.SEEK_END)  # with it, a small file takes one request
        self._blob(path).upload_from_file(source, rewind=True, size=size, retry=self._retry)

    def _delete(self, path: str) -> None:
        self._blob(path).delete(retry=self._retry)

    def _blob(self, path: str) -> Any:
        bucket, key = bucket_and_key(path)
        if not key:
            raise IsADirectoryError
        return self._client.bucket(bucket).blob(key)
