import time
from pathlib import Path

import pytest

from ldp_kmeans.server.collector import handover
from ldp_kmeans.server.collector.journal import Journal
from tests import support
from tests.server.collector.serving import eventually, messages, new_run, published, serving


@pytest.fixture
def run(tmp_path):
    return new_run(tmp_path)


def test_a_run_without_collectors_closes_at_once_and_gets_no_files(run):
    assert handover.step(run, 0, due=False, reports=0) is None
    assert handover.step(run, 0, due=True, reports=0) == 0
    assert not Path(run.file("collector")).exists()


def test_a_round_is_sealed_after_the_grace_even_by_a_job_that_has_restarted(run, monkeypatch):
    handover.announce(run)
    Journal(run).append(left_by_a_dead_collector := messages(run, 3))
    monkeypatch.setattr(handover, "GRACE_SECONDS", 3600)
    assert handover.step(run, 0, due=False, reports=0) is None
    assert not handover.has_begun(run, 0)
    assert handover.step(run, 0, due=True, reports=0) is None
    assert handover.has_begun(run, 0) and not handover.is_sealed(run, 0)

    monkeypatch.setattr(handover, "GRACE_SECONDS", 0)
    before = time.time()
    complete = handover.step(run, 0, due=False, reports=0)
    assert before <= complete <= time.time()
    assert handover.is_sealed(run, 0) and not handover.has_begun(run, 1)
    assert published(run) == left_by_a_dead_collector
    assert handover.step(run, 0, due=False, reports=3) == complete


def test_a_closing_round_is_not_handed_out_but_can_be_answered_until_the_seal(run, monkeypatch):
    in_grace, after_seal = messages(run, 2)
    with serving(run) as collector:
        monkeypatch.setattr(handover, "GRACE_SECONDS", 3600)
        handover.step(run, 0, due=True, reports=0)
        eventually(lambda: collector.get().status == 503)
        assert int(collector.get().headers["Retry-After"]) > 0
        assert collector.post(in_grace).status == 204
        monkeypatch.setattr(handover, "GRACE_SECONDS", 0)
        handover.finish(run, 0)
        assert published(run) == [in_grace]
        assert collector.post(after_seal).status == 410


def test_a_report_that_the_seal_overtakes_is_not_acknowledged(run, monkeypatch):
    append = Journal.append

    def sealed_first(self, batch):
        handover.finish(run, 0)
        append(self, batch)

    monkeypatch.setattr(handover, "GRACE_SECONDS", 0)
    monkeypatch.setattr(Journal, "append", sealed_first)
    with serving(run) as collector:
        assert collector.post(*messages(run)).status == 410


def test_advance_counts_what_two_collectors_took_and_a_resend_once(run, monkeypatch):
    monkeypatch.setattr(handover, "GRACE_SECONDS", 0)
    sent = messages(run, 20)
    with serving(run) as first, serving(run) as second:
        assert first.get().headers["ETag"] == second.get().headers["ETag"]
        assert {first.post(message).status for message in sent[:12]} == {204}
        assert {second.post(message).status for message in sent[8:]} == {204}
        assert support.run("advance", run.path) == 0
        assert run.latest().progress.history[0].users == 20
        assert first.post(*messages(run)).status == 204
        assert first.post(sent[0]).status == 410
