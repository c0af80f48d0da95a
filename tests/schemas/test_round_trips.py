import io
import json
from dataclasses import replace

import fastavro
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ldp_kmeans import Domain, InputError, load_model, save_model
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import each_progress, enroll, run_on_points
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.schemas import reports, spreadsheet
from ldp_kmeans.schemas.avro import schema
from ldp_kmeans.schemas.model_file import model_bytes, model_record, parse_model
from ldp_kmeans.schemas.results import OWN_COLUMNS
from ldp_kmeans.schemas.run_files import STATE, RunState
from tests import support

seeded = settings(derandomize=True, max_examples=50, deadline=None, database=None)
POINTS = support.DOMAIN.embed(support.blobs(30_000)).points
SETTINGS = support.settings()
MODEL = model_of(SETTINGS, run_on_points(protocol_for(SETTINGS), POINTS))
report_rows = st.lists(
    st.tuples(
        st.just(1),
        st.integers(0, 2**64 - 1),
        st.integers(0, 999),
        st.integers(0, 2**64 - 1),
        st.integers(0, 2**22 - 1),
    ),
    max_size=30,
)


@seeded
@given(report_rows)
def test_reports_survive_the_wire_and_a_file(rows):
    sent = np.array(rows, reports.REPORT)
    messages = list(reports.encode_each(sent))
    assert all(len(message) <= 24 for message in messages)
    received, malformed = reports.decode_each(messages)
    assert (received.tolist(), malformed) == (rows, [])
    assert reports.read_file(io.BytesIO(reports.file_bytes(sent))).tolist() == rows


@seeded
@given(st.binary(max_size=40))
def test_any_message_is_one_report_or_malformed(message):
    received, malformed = reports.decode_each([message])
    assert len(received) + len(malformed) == 1
    assert malformed or 19 <= len(message) <= 24


def test_a_report_file_cut_anywhere_gives_no_reports():
    content = reports.file_bytes(reports.make_reports("ab" * 8, 0, np.arange(5000), np.zeros(5000)))
    sync = content[-16:]
    block_ends = [at + 16 for at in range(len(content) - 16) if content.startswith(sync, at)]
    assert len(block_ends) > 3
    for end in [*block_ends, *range(0, len(content), 997), len(content) - 1]:
        with pytest.raises(InputError):
            reports.read_file(io.BytesIO(content[:end]))


@seeded
@given(
    columns=st.lists(st.text(), min_size=2, max_size=2, unique=True),
    values=st.lists(st.floats(-1e90, 1e90), min_size=6, max_size=6),
    errors=st.lists(st.floats(0, 1e9) | st.just(np.nan), min_size=3, max_size=3),
)
def test_models_survive_avro(columns, values, errors):
    centers = np.reshape(values, (3, 2))
    model = replace(MODEL, domain=Domain.ball(columns, 2), centers=centers, errors=np.array(errors))
    loaded = parse_model(model_bytes(model), "test")
    assert model_record(loaded) == model_record(model)
    assert (loaded.domain, loaded.rounds) == (model.domain, model.rounds)
    assert np.array_equal(loaded.errors, errors, equal_nan=True)


@pytest.mark.parametrize("protocol", ["adaptive", "one-round", "weighted-centers"])
def test_every_state_survives_json(protocol):
    running = protocol_for(support.settings(protocol=protocol))
    for progress in each_progress(running, enroll(POINTS, 0)):
        stored = STATE.dumps(RunState(progress))
        assert STATE.dumps(STATE.loads(stored, "test")) == stored


def test_newer_and_damaged_files_are_refused_by_name(tmp_path):
    stream = io.BytesIO()
    fastavro.writer(stream, schema("model"), [{**model_record(MODEL), "version": 3}])
    with pytest.raises(InputError, match=r"m\.avro: .*version 3.*newer"):
        parse_model(stream.getvalue(), "m.avro")
    with pytest.raises(InputError, match="damaged"):
        parse_model(model_bytes(MODEL)[:-40], "m.avro")
    with pytest.raises(InputError, match="no model there"):
        load_model(tmp_path)
    with pytest.raises(InputError, match="newer"):
        STATE.loads(json.dumps({"format": "ldp-kmeans/state", "version": 2}), "")


def test_a_model_is_saved_to_a_file_or_a_folder(tmp_path):
    for path in (tmp_path / "a.avro", tmp_path / "folder"):
        save_model(MODEL, path)
        assert np.array_equal(load_model(path).centers, MODEL.centers)


def test_headers_stay_text_and_distinct():
    columns = ["=1+1", "'=1+1", "cluster_id", "cluster_id_input", "Cluster_Size", " @x", "a-b"]
    assert spreadsheet.headers(columns, OWN_COLUMNS) == [
        "'=1+1_input",
        "'=1+1",
        "cluster_id_input_input",
        "cluster_id_input",
        "Cluster_Size_input",
        "' @x",
        "a-b",
    ]
