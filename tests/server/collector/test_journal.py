import errno
import os
import threading
from pathlib import Path

import pytest

from ldp_kmeans.schemas import journals
from ldp_kmeans.server.collector import handover, journal
from ldp_kmeans.server.collector.journal import Journal
from tests.server.collector.serving import messages, new_run, published, stored


@pytest.fixture
def run(tmp_path):
    return new_run(tmp_path)


def open_journal(run):
    (path,) = Path(run.file("collector", "open")).iterdir()
    return path


def test_many_writes_make_one_report_file(run):
    sent, writer = messages(run, 30), Journal(run)
    for start in range(0, 30, 3):
        writer.append(sent[start : start + 3])
    assert published(run) == []
    assert stored(run) == sent
    assert len(os.listdir(run.reports_folder)) == 1


def test_a_journal_cut_anywhere_keeps_its_whole_blocks(run):
    sync, sent = b"s" * 16, messages(run, 6)
    header, first = journals.header(sync), journals.block(sent[:3], sync)
    whole = header + first + journals.block(sent[3:], sync)
    for cut in range(len(whole)):
        expected = header + first if cut >= len(header + first) else b""
        assert journals.whole_blocks(whole[:cut]) == expected
    assert journals.whole_blocks(whole + bytes(4096)) == whole


def test_a_hole_in_the_last_block_costs_no_earlier_one(run):
    sent, writer = messages(run, 9), Journal(run)
    writer.append(sent[:3])
    writer.append(sent[3:])
    content = open_journal(run).read_bytes()
    open_journal(run).write_bytes(content[:-100] + b"\xff" * 80 + content[-20:])
    assert stored(run) == sent[:3]


def test_an_append_returns_only_after_its_bytes_are_synced(run, monkeypatch):
    writer, synced = Journal(run), []
    writer.append(messages(run))
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_size))
    writer.append(messages(run))
    assert synced == [open_journal(run).stat().st_size]


def test_a_journal_taken_in_the_middle_of_a_write_loses_nothing(run, monkeypatch):
    writer, sent, opening = Journal(run), messages(run, 2), os.open
    writer.append(sent[:1])

    def open_then_lose(*arguments, **options):
        monkeypatch.undo()
        descriptor = opening(*arguments, **options)
        handover.collect(run)
        return descriptor

    monkeypatch.setattr(os, "open", open_then_lose)
    writer.append(sent[1:])
    assert sorted(stored(run)) == sorted(sent)


def test_nothing_is_appended_behind_a_torn_block(run, monkeypatch):
    writer, sent = Journal(run), messages(run, 3)
    writer.append(sent[:1])

    def tear(file):
        os.ftruncate(file, os.fstat(file).st_size - 20)
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(os, "fsync", tear)
        writer.append(sent[1:2])
    writer.append(sent[2:])
    assert set(stored(run)) == {sent[0], sent[2]}


def test_young_journals_stay_and_a_claim_outlives_its_claimant(run):
    Journal(run).append(sent := messages(run))
    journal.claim(run, older_than=3600)
    assert open_journal(run)
    journal.claim(run)
    assert stored(run) == sent


def test_writers_and_collectors_at_once_lose_nothing(run):
    sent = messages(run, 60)

    def write(own):
        writer = Journal(run)
        for message in own:
            writer.append([message])
            if message[-2] % 4 == 0:
                handover.collect(run)

    threads = [threading.Thread(target=write, args=[sent[start::3]]) for start in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(stored(run)) == set(sent)
