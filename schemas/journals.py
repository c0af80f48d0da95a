"""A journal: an Avro container of reports that grows block by block, and may end in a torn one."""

import contextlib
import io
from collections.abc import Sequence

import fastavro

from ldp_kmeans.schemas.avro import schema

SYNC_BYTES = 16


def header(sync: bytes) -> bytes:
    stream = io.BytesIO()
    fastavro.writer(stream, schema("report"), [], sync_marker=sync)
    return stream.getvalue()


def block(messages: Sequence[bytes], sync: bytes) -> bytes:
    """A report on the wire is already an Avro record, so a block holds the messages as they are."""
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, "long", len(messages))
    fastavro.schemaless_writer(stream, "bytes", b"".join(messages))
    return stream.getvalue() + sync


def whole_blocks(content: bytes) -> bytes:
    """The journal up to the end of its last sound block, or nothing if it has none."""
    end = 0
    with contextlib.suppress(Exception):  # fastavro raises many kinds on damaged input
        for found in fastavro.block_reader(io.BytesIO(content)):
            for _ in found:  # a power cut can leave a hole in the middle of the last block
                pass
            end = found.offset + found.size
    return content[:end]
