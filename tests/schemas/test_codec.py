import dataclasses
import json
from pathlib import Path

import pytest

from ldp_kmeans import InputError
from ldp_kmeans.schemas import night_files, run_files
from ldp_kmeans.schemas.codec import INT, TEXT, Codec, Field, Record
from ldp_kmeans.schemas.documents import Document
from ldp_kmeans.schemas.parameters import Parameters

RELEASED = Path(__file__).parent.parent / "released" / "0.1.0"


@dataclasses.dataclass
class Renamed:
    total: int
    note: str = ""


DOCUMENT = Document(
    "sample", Record(Renamed, count=Field(INT, "total"), note=Field(TEXT, default=""))
)
HEAD = {"format": "ldp-kmeans/sample", "version": 1}


def test_stored_names_are_not_the_classs_and_new_fields_are_written_only_when_used():
    assert json.loads(DOCUMENT.dumps(Renamed(3))) == {**HEAD, "count": 3}
    for value in (Renamed(3), Renamed(3, "new")):
        assert DOCUMENT.loads(DOCUMENT.dumps(value), "") == value


@pytest.mark.parametrize(
    "fields",
    [{}, {"count": True}, {"count": "3"}, {"count": 3, "more": 1}, {"count": 3, "kind": 1}],
)
def test_a_missing_wrong_or_unknown_field_is_refused(fields):
    with pytest.raises(InputError, match=r"a\.json: .*damaged"):
        DOCUMENT.loads(json.dumps({**HEAD, **fields}), "a.json")


def records_in(found):
    if isinstance(found, Record):
        yield found
    if isinstance(found, Codec | Document | Field):
        found = vars(found)
    if isinstance(found, dict | list):
        for part in found.values() if isinstance(found, dict) else found:
            yield from records_in(part)


def test_every_field_of_a_stored_class_has_a_codec():
    """Or a new field would take its default again, unnoticed, whenever a run is picked up."""
    records = set(
        records_in(
            [run_files.HEADER, run_files.STATE, night_files.OUTCOME, night_files.LEDGER_ENTRY]
        )
    )
    stored = {}
    for record in records:
        stored.setdefault(record.cls, set()).update(record.attributes)
    forgotten = [
        (cls.__name__, field.name)
        for cls, attributes in stored.items()
        if dataclasses.is_dataclass(cls)
        for field in dataclasses.fields(cls)
        if field.name not in attributes
    ]
    assert len(records) > 30 and forgotten == []


@pytest.mark.parametrize(
    ("pattern", "document"),
    [
        ("run-*/run.json", run_files.HEADER),
        ("run-*/state/*.json", run_files.STATE),
        ("nightly/ledger/*.json", night_files.LEDGER_ENTRY),
        ("nightly/*/_outcome.json", night_files.OUTCOME),
    ],
)
def test_released_documents_lose_nothing_on_the_way_through(pattern, document):
    files = list(RELEASED.glob(pattern))
    for file in files:
        content = file.read_bytes()
        assert document.dumps(document.loads(content, file.name)) == content
    assert files


def test_released_rounds_are_published_as_they_were():
    published = [file.read_bytes() for file in RELEASED.glob("run-*/rounds/*.json")]
    assert published and [Parameters.from_bytes(one).to_bytes() for one in published] == published
