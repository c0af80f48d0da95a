import pickle

import numpy as np
import pytest

from ldp_kmeans import storage
from ldp_kmeans.schemas import reports
from ldp_kmeans.server import feeds
from ldp_kmeans.server.feeds import Bookmark, FolderFeed, Poll, Reading
from ldp_kmeans.server.intake import Delivery


def made(count):
    return reports.make_reports("ab" * 8, 0, np.arange(count), np.zeros(count))


def polls(feed, bookmark=None):
    bookmark = bookmark or Bookmark(feed.start([]))
    while True:
        bookmark, found = bookmark.poll(feed)
        yield found


def test_a_watched_file_is_read_once_it_has_stopped_changing(tmp_path):
    whole, arrived, reader = reports.file_bytes(made(9)), [], polls(FolderFeed(str(tmp_path)))
    (tmp_path / ".unfinished.avro.tmp").write_bytes(whole)
    for content in (whole[:50], whole, None, None):
        if content:
            (tmp_path / "a.avro").write_bytes(content)
        arrived.append([len(delivery.reports) for delivery in next(reader).deliveries])
    assert arrived == [[], [], [9], []]


def test_a_sweep_is_finished_only_when_its_whole_backlog_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(feeds, "POLL_SECONDS", 0)
    for number in range(40):
        (tmp_path / f"{number}.avro").write_bytes(reports.file_bytes(made(1)))
    reader = polls(FolderFeed(str(tmp_path)))
    found = [next(reader) for _ in range(5)]
    assert [len(poll.deliveries) for poll in found] == [0, 16, 16, 8, 0]
    assert [poll.reading.finished > 0 for poll in found] == [False, False, False, True, True]
    assert len({delivery.source for poll in found for delivery in poll.deliveries}) == 40


def test_a_file_that_cannot_be_read_is_tried_again_and_the_outage_is_measured(
    tmp_path, monkeypatch
):
    (tmp_path / "a.avro").write_bytes(reports.file_bytes(made(3)))
    reader = polls(FolderFeed(str(tmp_path)))
    next(reader)

    def deny(path):
        raise PermissionError("denied")

    with monkeypatch.context() as patched:
        patched.setattr(storage, "open_file", deny)
        patched.setattr(storage, "read", deny)
        patched.setattr(feeds.time, "time", lambda: 100.0)
        first, second = next(reader), next(reader)
    assert (first.trouble, second.trouble, second.reading) == ("denied", None, Reading())
    monkeypatch.setattr(feeds.time, "time", lambda: 130.0)
    back = next(reader)
    assert (back.trouble, back.reading.outage, len(back.deliveries[0].reports)) == ("", 30, 3)


@pytest.mark.parametrize(("files", "each"), [(1, 300_000), (20_000, 10), (0, 0)])
def test_a_poll_splits_into_parts_that_a_runner_takes(files, each):
    whole = Poll(tuple(Delivery(str(n), made(each)) for n in range(files)), Reading(2, 1, 5))
    parts = list(whole.split())
    assert max(len(pickle.dumps(part)) for part in parts) < 4 << 20
    assert sum(len(one.reports) for part in parts for one in part.deliveries) == files * each
    assert sum((part.reading for part in parts), Reading()) == whole.reading
