"""Reports on the wire (one bare Avro record) and at rest (Avro container files)."""

import io
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, BinaryIO

import fastavro
import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.avro import schema

VERSION = 1
MAX_REPORT_BYTES = 24
# A file cut short between two blocks is still valid Avro; this header entry gives it away.
COUNT_KEY = "ldp_kmeans.reports"

# In memory, reports are the rows of one array.
REPORT = np.dtype(
    [("version", "i4"), ("run", "u8"), ("round", "i4"), ("ticket", "u8"), ("symbol", "i4")]
)
_IDS = ("run", "ticket")
_BATCH = 1 << 16


def make_reports(
    run: str, round_index: int, tickets: np.ndarray, symbols: np.ndarray
) -> np.ndarray:
    reports = np.empty(len(tickets), REPORT)
    reports["version"], reports["run"], reports["round"] = VERSION, int(run, 16), round_index
    reports["ticket"], reports["symbol"] = tickets, symbols
    return reports


def encode_each(reports: np.ndarray) -> Iterator[bytes]:
    for record in _records(reports):
        stream = io.BytesIO()
        fastavro.schemaless_writer(stream, schema("report"), record)
        yield stream.getvalue()


def decode(message: bytes) -> dict[str, Any] | None:
    """The Avro record, or None if the message is not exactly one report."""
    stream = io.BytesIO(message[:MAX_REPORT_BYTES])
    try:
        record: Any = fastavro.schemaless_reader(stream, schema("report"))
    except Exception:  # fastavro raises many kinds on damaged input
        return None
    fits = max(abs(record["version"]), abs(record["round"]), abs(record["symbol"])) < 1 << 31
    return record if fits and stream.tell() == len(message) else None


def decode_each(messages: Iterable[bytes]) -> tuple[np.ndarray, list[bytes]]:
    """The reports among `messages`, and the messages that are none."""
    records, malformed = [], []
    for message in messages:
        if record := decode(message):
            records.append(record)
        else:
            malformed.append(message)
    return _array(records), malformed


def file_bytes(reports: np.ndarray) -> bytes:
    stream = io.BytesIO()
    metadata = {COUNT_KEY: str(len(reports))}
    fastavro.writer(stream, schema("report"), _records(reports), metadata=metadata)
    return stream.getvalue()


def read_file(stream: BinaryIO) -> np.ndarray:
    """All of a file's reports, or an InputError: never some of them."""
    try:
        reader = fastavro.reader(stream)
        if _field_types(reader.writer_schema) != _field_types(schema("report")):
            raise InputError("the file does not have the report schema")
        batches = iter(lambda: list(islice(reader, _BATCH)), [])
        reports = np.concatenate([_array([]), *map(_array, batches)])
        promised = int(reader.metadata.get(COUNT_KEY, len(reports)))
    except (InputError, OSError):
        raise
    except Exception:  # fastavro raises many kinds on damaged input
        raise InputError("the file is cut short, damaged or not Avro") from None
    if promised != len(reports):
        raise InputError("the file does not hold as many reports as its header says")
    return reports


def _field_types(record_schema: Any) -> dict[str, Any]:
    return {
        field["name"]: field["type"].get("size")
        if isinstance(field["type"], dict)
        else field["type"]
        for field in record_schema["fields"]
    }


def _records(reports: np.ndarray) -> Iterator[dict[str, Any]]:
    for version, run, round_index, ticket, symbol in reports.tolist():
        yield {
            "version": version,
            "run": run.to_bytes(8, "big"),
            "round": round_index,
            "ticket": ticket.to_bytes(8, "big"),
            "symbol": symbol,
        }


def _array(records: list[Any]) -> np.ndarray:
    reports = np.empty(len(records), REPORT)
    for name in REPORT.names or ():
        values = [record[name] for record in records]
        if name in _IDS:
            reports[name] = np.frombuffer(b"".join(values), ">u8")
        else:
            reports[name] = np.array(values, np.int64).clip(-1, (1 << 31) - 1)
    return reports
