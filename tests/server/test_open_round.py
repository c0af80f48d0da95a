import time
from types import SimpleNamespace

import pytest

from ldp_kmeans.server.collector import handover
from ldp_kmeans.server.feeds import Reading
from ldp_kmeans.server.open_round import OpenRound
from ldp_kmeans.server.pace import RoundClock
from tests.runs import open_run


@pytest.fixture
def run(tmp_path):
    return open_run(tmp_path, users=1000)


def verdicts(run, *steps, period=None):
    """A step is the count of reports and a reading. The round was published at time 1000."""
    now, found = OpenRound(0, RoundClock(1000, enough=10, deadline=60, period=period)), []
    for count, reading in steps:
        now = now.having(SimpleNamespace(reports=count), reading)
        found.append(now.may_close(run))
    return found


def test_a_deadline_counts_from_publication_and_waits_for_the_sweep(run):
    steps = [(0, Reading(900, 900)), (1, Reading(1059, 1059)), (1, Reading(1061))]
    assert verdicts(run, *steps, (2, Reading(1061, 1061))) == [False, False, False, True]


def test_a_quota_waits_for_its_own_sweep_and_for_no_later_one(run):
    assert verdicts(run, (10, Reading(1005, 1004)), (99, Reading(1006, 1005))) == [False, True]


def test_an_outage_is_given_back(run):
    steps = [(1, Reading(1010, 1010)), (1, Reading()), (1, Reading(1500, 1500, outage=490))]
    steps += [(1, Reading(1549, 1549)), (1, Reading(1550, 1550))]
    assert verdicts(run, *steps) == [False, False, False, False, True]


def test_a_period_is_waited_out(run):
    steps = [(10, Reading(1001, 1001)), (10, Reading(1099, 1099)), (10, Reading(1100, 1100))]
    assert verdicts(run, *steps, period=100) == [False, False, True]


def test_what_collectors_hand_over_is_read_first(run, monkeypatch):
    monkeypatch.setattr(handover, "GRACE_SECONDS", 0)
    handover.announce(run)
    later = time.time() + 3600
    assert verdicts(run, (10, Reading(1001, 1001)), (12, Reading(later, later))) == [False, True]
