"""Report files as other programs write them."""

import io

import fastavro
import numpy as np
import pytest

from ldp_kmeans.schemas import reports
from ldp_kmeans.schemas.packed_reports import unpack

RUN = "0123456789abcdef"
ID = {"type": "fixed", "name": "Id", "size": 8}
FIELDS = {"version": "int", "run": ID, "round": "int", "ticket": "Id", "symbol": "int"}


def some_reports(count=500):
    rng = np.random.default_rng(0)
    tickets = rng.integers(1 << 64, size=count, dtype=np.uint64)
    sent = reports.make_reports(RUN, 0, tickets, rng.integers(1 << rng.integers(1, 22, count)))
    sent["round"] = rng.integers(200, size=count)
    return sent


def written(sent, fields=FIELDS, **options):
    schema = {"type": "record", "name": "R"}
    schema["fields"] = [{"name": name, "type": kind} for name, kind in fields.items()]
    records = [{**reports.decode(message), "note": "x"} for message in reports.encode_each(sent)]
    stream = io.BytesIO()
    fastavro.writer(stream, schema, records, **options)
    return io.BytesIO(stream.getvalue())


@pytest.mark.parametrize("options", [{}, {"codec": "deflate", "sync_interval": 50}])
@pytest.mark.parametrize(
    "fields",
    [
        FIELDS,
        {**FIELDS, "version": {"type": "int"}, "symbol": "long"},
        {**FIELDS, "round": {"type": "int", "logicalType": "unheard-of"}},
        {**FIELDS, "round": {"type": "int", "logicalType": "date"}},
        {"note": "string", **FIELDS},
        {name: FIELDS[name] for name in ("symbol", "run", "round", "ticket", "version")},
    ],
)
def test_any_spelling_of_the_schema_is_read(fields, options):
    sent = some_reports()
    assert np.array_equal(reports.read_file(written(sent, fields, **options)), sent)


@pytest.mark.parametrize("change", [{"symbol": "double"}, {"run": "bytes", "ticket": "bytes"}])
def test_other_types_are_a_bad_file(change):
    with pytest.raises(reports.BadFile, match="schema"):
        reports.read_file(written(some_reports(), {**FIELDS, **change}))


def test_ordinary_reports_are_decoded_in_bulk():
    sent = some_reports()
    columns = unpack(b"".join(reports.encode_each(sent)), len(sent))
    assert all(np.array_equal(columns[name], sent[name]) for name in FIELDS)


@pytest.mark.parametrize("where", [0, 77, -1])
@pytest.mark.parametrize(
    "odd",
    [
        {"run": 5},
        {"ticket": int(RUN, 16)},
        {"run": 5, "ticket": int(RUN, 16)},
        {"symbol": 2**31 - 1},
        {"symbol": -1},
        {"round": 2**30},
        {"version": 1000},
    ],
)
def test_one_odd_report_changes_no_other(odd, where):
    sent = some_reports(100)
    for name, value in odd.items():
        sent[name][where] = value
    assert np.array_equal(reports.read_file(io.BytesIO(reports.file_bytes(sent))), sent)


def test_a_failure_to_read_is_not_taken_for_damage():
    class Denied(io.BytesIO):
        def read(self, size=-1):
            if self.tell():
                raise ConnectionResetError
            return super().read(size)

    with pytest.raises(ConnectionResetError):
        reports.read_file(Denied(reports.file_bytes(some_reports())))
