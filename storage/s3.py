"""Amazon S3 and servers that speak its protocol, through boto3."""

import errno
import io
from collections.abc import Iterator
from typing import Any, BinaryIO

from ldp_kmeans.storage.errors import StorageError
from ldp_kmeans.storage.paths import beside, bucket_and_key, join
from ldp_kmeans.storage.remote import PRECONDITION_FAILED, RemoteStore, http_status, retried
from ldp_kmeans.storage.store import Entry


class S3(RemoteStore):
    def __init__(self, beam_options: Any) -> None:
        import boto3

        if beam_options is None:
            self._client = boto3.session.Session().client("s3")
        else:  # Beam knows its own flags, such as --s3_endpoint_url
            from apache_beam.io.aws.clients.s3.boto3_client import Client

            self._client = Client(beam_options).client
        self._trusted_buckets: set[str] = set()

    def create(self, path: str, content: bytes) -> bool:
        self._check_conditions_hold(path)
        return self._put_if_absent(path, content)

    def _check_conditions_hold(self, path: str) -> None:
        """Some servers ignore If-None-Match, and would let two jobs spend one budget."""
        bucket, probe = bucket_and_key(path)[0], beside(path)
        if bucket in self._trusted_buckets:
            return
        try:
            self._put_if_absent(probe, b"")
            overwrote = self._put_if_absent(probe, b"")
            self.delete(probe)
        except StorageError as error:
            raise StorageError(error.errno, error.strerror, path) from None
        if overwrote:
            reason = "this S3 server ignores If-None-Match, so it cannot keep racing jobs apart"
            raise StorageError(errno.EOPNOTSUPP, reason, path)
        self._trusted_buckets.add(bucket)

    def _put_if_absent(self, path: str, content: bytes) -> bool:
        def put() -> bool:
            try:
                self._client.put_object(**_address(path), Body=content, IfNoneMatch="*")
            except self._client.exceptions.ClientError as error:
                if http_status(error) != PRECONDITION_FAILED:
                    raise  # among them 409, for a rival's write that is still under way
                return False
            return True

        return retried(path, put)

    def _stat(self, path: str) -> tuple[Entry, Any]:
        head = self._client.head_object(**_address(path))
        return Entry(path, head["ContentLength"], head["LastModified"].timestamp()), head["ETag"]

    def _read(self, path: str) -> bytes:
        return bytes(self._client.get_object(**_address(path))["Body"].read())

    def _read_range(self, path: str, version: Any, start: int, stop: int) -> bytes:
        span = f"bytes={start}-{stop - 1}"
        answer = self._client.get_object(**_address(path), Range=span, IfMatch=version)
        return bytes(answer["Body"].read())

    def _list(self, folder: str, start: str) -> Iterator[Entry]:
        bucket, prefix = bucket_and_key(join(folder, ""))
        pages = self._client.get_paginator("list_objects_v2")
        for page in pages.paginate(Bucket=bucket, Prefix=prefix + start):
            for item in page.get("Contents", ()):
                name = item["Key"].removeprefix(prefix)
                yield Entry(name, item["Size"], item["LastModified"].timestamp())

    def _upload(self, path: str, source: BinaryIO) -> None:
        if isinstance(source, io.BytesIO):
            self._client.put_object(**_address(path), Body=source)
        else:  # in parts, if it is large
            self._client.upload_fileobj(source, **_address(path))

    def _delete(self, path: str) -> None:
        self._client.delete_object(**_address(path))


def _address(path: str) -> dict[str, str]:
    bucket, key = bucket_and_key(path)
    if not key:
        raise IsADirectoryError
    return {"Bucket": bucket, "Key": key}
