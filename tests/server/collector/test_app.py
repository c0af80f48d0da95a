import errno
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.collector_load import valid_reports
from ldp_kmeans import Domain, storage
from ldp_kmeans.schemas import reports as report_format
from ldp_kmeans.server import intake
from ldp_kmeans.server.collector import app, handover, watch, writer
from ldp_kmeans.server.collector.journal import Journal
from ldp_kmeans.server.collector.offer import Offer
from tests.server.collector.serving import (
    close_empty,
    eventually,
    finish_empty,
    messages,
    new_run,
    published,
    serving,
    stored,
)

pytest_plugins = ["tests.stores"]


@pytest.fixture
def run(tmp_path):
    return new_run(tmp_path)


@pytest.fixture
def collector(run):
    with serving(run) as running:
        yield running


def test_rounds_are_served_as_published_and_their_reports_stored(place):
    run = new_run(place)
    with serving(run) as collector:
        first, sent = collector.get(), messages(run, 8)
        assert first.body == storage.read(run.round_file(0))
        with ThreadPoolExecutor(8) as pool:
            assert {reply.status for reply in pool.map(collector.post, sent)} == {204}
        assert sorted(eventually(lambda: len(published(run)) == 8 and published(run))) == sorted(
            sent
        )

        close_empty(run)
        eventually(lambda: collector.get(If_None_Match=first.headers["ETag"]).status == 200)
        assert collector.get().body == storage.read(run.round_file(1))
        last = messages(run)
        finish_empty(run)
        eventually(lambda: collector.round().finished)
        assert collector.post(*last).status == 410


def test_a_known_round_is_not_sent_again_and_a_large_one_comes_whole(collector, monkeypatch):
    whole = collector.get()
    tag = whole.headers["ETag"]
    for known in (tag, f'"other", W/{tag}'):
        reply = collector.get(If_None_Match=known)
        assert (reply.status, reply.body, reply.headers["ETag"]) == (304, b"", tag)
    monkeypatch.setattr(app, "_CHUNK_BYTES", 100)
    assert collector.get(If_None_Match='"other"').body == whole.body
    assert not {"Set-Cookie", "Ldp-Pass"} & {name.title() for name in whole.headers}


def test_what_cannot_count_is_refused_and_not_stored(run, collector):
    (good,) = messages(run)
    cases = [
        (b"", 400),
        (good[:-1], 400),
        (good + b"\0", 400),
        (b"\xff" * 24, 400),
        (*messages(run, version=2), 400),
        (*messages(run, symbol=-1), 400),
        (*messages(run, symbol=2**31 - 1), 400),
        (*messages(run, ticket=2**64 - 1), 400),
        (*messages(run, round=1), 400),
        (*messages(run, round=-1), 400),
        (good[:1] + bytes(8) + good[9:], 410),
        (good * 2, 413),
        (iter([good, good]), 413),
    ]
    replies = [collector.post(body) for body, _ in cases]
    assert [reply.status for reply in replies] == [status for _, status in cases]
    assert {json.loads(reply.body)["error"] for reply in replies} == {
        "malformed",
        "late",
        "too-large",
    }
    assert collector.post(iter([good[:5], good[5:]])).status == 204
    assert stored(run) == [good]


def test_the_collector_takes_just_what_the_job_would_count(run):
    close_empty(run)
    rng, state = np.random.default_rng(0), run.latest()
    reports = valid_reports(run, 3000)
    reports["ticket"] = rng.integers(0, 2**64, 3000, np.uint64)
    reports["symbol"] = rng.integers(-2, 2 ** rng.integers(1, 12, 3000))
    reports["round"] = rng.choice([0, 1, 1, 1, 2], 3000)
    counted, _ = intake.sift(intake.Delivery("", reports), run.run, run.asking(state), 1)
    offer, sent = Offer.of(run, state), report_format.encode_each(reports)
    taken = [not offer.objection(report_format.decode(message)) for message in sent]
    assert 100 < len(counted) < 2000
    assert reports[taken].tolist() == counted.tolist()


def test_a_report_for_a_round_that_this_collector_has_yet_to_see_is_taken(run, collector):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(watch, "LOCAL_SECONDS", 0.5)
        collector.post(*messages(run, round=5))  # returns just after a look
        close_empty(run)
        assert collector.post(*messages(run)).status == 204


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_gives_503_and_no_round_to_spend_on(run, collector, monkeypatch):
    monkeypatch.setattr(writer, "REST_SECONDS", 3600)
    monkeypatch.setattr(Journal, "append", full_disk)
    replies = [collector.post(*messages(run)), collector.get(), collector.get("/healthz")]
    assert [reply.status for reply in replies] == [503] * 3
    assert all(int(reply.headers["Retry-After"]) for reply in replies[:2])


def test_a_full_disk_is_told_of_once_and_passes(run, collector, monkeypatch, capsys):
    monkeypatch.setattr(writer, "REST_SECONDS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", full_disk)
        assert {collector.post(message).status for message in messages(run, 3)} == {503}
    eventually(lambda: collector.post(*messages(run)).status == 204)
    assert capsys.readouterr().err.count("No space left") == 1


def test_nothing_is_acknowledged_early_and_a_backlog_gives_503(run, collector, monkeypatch):
    append, disk = Journal.append, threading.Event()
    monkeypatch.setattr(Journal, "append", lambda *given: disk.wait(60) and append(*given))
    monkeypatch.setattr(writer, "MAX_WAITING", 3)
    sent = messages(run, 4)
    with ThreadPoolExecutor(3) as pool:
        waiting = [pool.submit(collector.post, message) for message in sent[:3]]
        eventually(lambda: collector.desk.writer.waiting == 3)
        reply = collector.post(sent[3])
        early = [future.done() for future in waiting]
        disk.set()
    assert reply.status == 503 and reply.headers["Retry-After"] and not any(early)
    assert [future.result().status for future in waiting] == [204] * 3
    assert sorted(stored(run)) == sorted(sent[:3])


def test_a_disk_that_hangs_gives_503(run, collector, monkeypatch):
    disk = threading.Event()
    monkeypatch.setattr(Journal, "append", lambda *_: disk.wait(60))
    monkeypatch.setattr(writer, "PATIENCE_SECONDS", 0.05)
    statuses = [collector.post(message).status for message in messages(run, 2)]
    disk.set()
    assert statuses == [503, 503]


def test_a_run_that_cannot_be_read_is_not_handed_out_until_it_can(run, collector):
    damaged = Path(run.file("state", "001.json"))
    damaged.write_text("{")
    eventually(lambda: collector.get("/healthz").status == 503)
    assert collector.get().status == 503
    assert b"cannot be read" in collector.get("/").body
    damaged.unlink()
    eventually(lambda: collector.get().status == 200)


def test_only_listed_sites_may_act_as_devices_and_none_may_read_the_status(run, collector):
    ours, allowed = "https://app.example", "Access-Control-Allow-Origin"
    assert allowed not in collector.get(Origin=ours).headers
    asking = {
        "Origin": ours,
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization,content-type",
    }
    with serving(run, "--cors", "https://App.example:443/") as shared:
        assert shared.ask("OPTIONS", "/v1/reports", None, asking).status == 200
        assert shared.ask("POST", "/v1/reports", b"", {"Origin": ours}).headers[allowed] == ours
        exposed = shared.get(Origin=ours).headers["Access-Control-Expose-Headers"]
        assert set(exposed.split(", ")) == {"ETag", "Retry-After", "Ldp-Pass"}
        assert allowed not in shared.get(Origin="https://other.example").headers
        assert allowed not in shared.get("/", Origin=ours).headers
        assert shared.ask("OPTIONS", "/v1/reports", *messages(run)).status == 405


def test_metrics_count_outcomes_and_show_the_jobs_count(run, collector):
    for body in (*messages(run, 2), b"junk", bytes(100)):
        collector.post(body)
    handover.step(run, 0, due=False, reports=2)
    families = text_string_to_metric_families(collector.get("/metrics").body.decode())
    values = {
        (sample.name.removeprefix("ldp_kmeans_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }
    outcomes = [values["reports_total", name] for name in ("stored", "malformed", "too-large")]
    assert outcomes == [2, 1, 1]
    assert values["open_round_reports",] == 2
    assert values["open_round_expected_reports",] == run.expected_reports[0]


def test_the_status_page_shows_turnout_and_then_the_result_as_text(tmp_path):
    run = new_run(tmp_path, domain=Domain.box({"<script>": [0, 1], "y": [0, 1]}))
    with serving(run) as collector:
        handover.step(run, 0, due=False, reports=run.expected_reports[0] * 2)
        page = collector.get("/").body.decode()
        assert f"Round 1 of {len(run.expected_reports)} is open" in page and ">200%<" in page
        assert collector.get("/report.html").status == 404
        finish_empty(run)
        eventually(lambda: collector.round().finished)
        page = collector.get("/").body.decode()
        assert "has finished" in page and "&lt;script&gt;" in page and "<script" not in page
        assert collector.get("/report.html").status == 200


def test_nothing_about_a_client_is_kept_or_logged(run, capfd, caplog):
    telling = {"X-Forwarded-For": "203.0.113.77", "User-Agent": "agent-77"}
    with serving(run) as collector:
        capfd.readouterr()
        for body in (*messages(run), b"junk"):
            collector.ask("POST", "/v1/reports", body, telling)
        shown = collector.get("/metrics").body + collector.get("/").body
    files = b"".join(path.read_bytes() for path in Path(run.path).rglob("*") if path.is_file())
    kept = shown + files + "".join([*capfd.readouterr(), caplog.text]).encode()
    assert not [word for word in (b"127.0.0.1", b"203.0.113", b"agent-77") if word in kept]
