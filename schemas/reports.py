"""Reports on the wire (one bare Avro record) and at rest (Avro container files)."""

import io
import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, BinaryIO

import fastavro
import numpy as np
from fastavro.schema import to_parsing_canonical_form

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.avro import schema
from ldp_kmeans.schemas.packed_reports import unpack

VERSION = 1
MAX_REPORT_BYTES = 24
# A file cut short between two blocks is still valid Avro; this header entry gives it away.
COUNT_KEY = "ldp_kmeans.reports"

# In memory, reports are the rows of one array.
REPORT = np.dtype(
    [("version", "i4"), ("run", "u8"), ("round", "i4"), ("ticket", "u8"), ("symbol", "i4")]
)
_IDS = ("run", "ticket")
_TYPES = {name: 8 if name in _IDS else "int" for name in REPORT.names or ()}
_BATCH = 1 << 16
_MAGIC = b"Obj\x01"


class BadFile(InputError):
    """The file was read, and its content is not reports. Reading it again would not help."""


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
    """All of a file's reports, or a BadFile: never some of them.

    The stream is read first and apart, so that a failure to read is never taken for damage.
    """
    start = stream.read(len(_MAGIC))
    content = start + stream.read() if start == _MAGIC else start
    try:
        blocks = fastavro.block_reader(io.BytesIO(content))
        # The canonical form spells each type one way, and has no logical types.
        written = json.loads(to_parsing_canonical_form(blocks.writer_schema))
        types = _field_types(written)
        if not _TYPES.items() <= types.items():
            raise BadFile("the file does not have the report schema")
        usual = tuple(types) == REPORT.names
        parts = [_decoded(*batch, written, usual) for batch in _batches(blocks)]
        reports = np.concatenate([_array([]), *parts])
        promised = int(blocks.metadata.get(COUNT_KEY, len(reports)))
    except (BadFile, MemoryError):
        raise
    except Exception as error:  # fastavro raises many kinds on damaged input
        if "codec is supported but you need to install" in str(error):
            raise InputError(f"a report file cannot be read here: {error}") from None
        raise BadFile("the file is cut short, damaged or not Avro") from None
    if promised != len(reports):
        raise BadFile("the file does not hold as many reports as its header says")
    return reports


def _field_types(canonical: Any) -> dict[str, Any]:
    """A fixed type goes by its size, whatever its name. A long is written as an int is."""
    known: dict[str, Any] = {"int": "int", "long": "int"}
    types = {}
    for field in canonical["fields"]:
        kind = field["type"]
        if isinstance(kind, dict) and kind["type"] == "fixed":
            known[kind["name"]] = kind["size"]
            kind = kind["name"]
        types[field["name"]] = known.get(kind) if isinstance(kind, str) else None
    return types


def _batches(blocks: Iterable[Any]) -> Iterator[tuple[bytes, int]]:
    """Small blocks joined: their records, and how many those are."""
    held, count = [], 0
    for block in blocks:
        held.append(block.bytes_.getvalue())
        count += block.num_records
        if count >= _BATCH:
            yield b"".join(held), count
            held, count = [], 0
    yield b"".join(held), count


def _decoded(packed: bytes, count: int, written: Any, usual: bool) -> np.ndarray:
    if usual and (columns := unpack(packed, count)):
        return _from_columns(columns)
    stream, parsed = io.BytesIO(packed), fastavro.parse_schema(written)
    records = (fastavro.schemaless_reader(stream, parsed) for _ in range(count))
    parts = [_array(batch) for batch in iter(lambda: list(islice(records, _BATCH)), [])]
    if stream.read(1):
        raise ValueError("a block holds more than its records")
    return np.concatenate([_array([]), *parts])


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
    columns = {}
    for name in REPORT.names or ():
        values = [record[name] for record in records]
        is_id = name in _IDS
        columns[name] = np.frombuffer(b"".join(values), ">u8") if is_id else np.array(values, "i8")
    return _from_columns(columns)


def _from_columns(columns: dict[str, np.ndarray]) -> np.ndarray:
    reports = np.empty(len(columns["run"]), REPORT)
    for name, values in columns.items():
        reports[name] = values if name in _IDS else values.clip(-1, (1 << 31) - 1)
    return reports
