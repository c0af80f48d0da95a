"""Windows, quotas, deadlines and lateness, on a TestStream."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
from apache_beam.testing.test_stream import TestStream as Script
from apache_beam.transforms.window import TimestampedValue

from ldp_kmeans import load_model
from ldp_kmeans.pipelines.runner import job, parse_options
from ldp_kmeans.schemas import reports
from ldp_kmeans.schemas.run_files import Attendance
from ldp_kmeans.server.feeds import Poll, Reading
from ldp_kmeans.server.intake import Delivery
from ldp_kmeans.server.pace import Pace
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.transforms.streaming.closing import CloseRounds
from ldp_kmeans.transforms.streaming.harvest import HarvestWindows
from tests import support
from tests.runs import dead_letters, open_run, read_reports, respond

NOTHING = np.empty(0, reports.REPORT)


def poll(sent, reading):
    return Poll((sent if isinstance(sent, Delivery) else Delivery("test", sent),), reading)


def play(run, *events, quota=0.95, deadline=1000, in_order=False):
    """An event is (time, reports), or a number to which the watermark moves.

    Windows are 10 s, and the open round was published at time 0.
    """
    os.utime(run.round_file(run.latest().closed_rounds), (0, 0))
    script = Script()
    for event in events:
        if isinstance(event, tuple):
            time, sent = event
            found = sent if isinstance(sent, Poll) else poll(sent, Reading(time, time))
            script.add_elements([TimestampedValue(found, time)])
        else:
            script.advance_watermark_to(event)
    with job(parse_options(["--streaming"])) as (pipeline, _):
        polls = pipeline | script.advance_watermark_to_infinity()
        harvests = polls | HarvestWindows(run, 10, in_order=in_order)
        harvests | CloseRounds(run, Pace(10, quota, deadline))
    return run.latest()


def reasons(run):
    return Counter(letter["reason"] for letter in dead_letters(run))


def test_a_round_closes_at_its_quota_with_duplicates_across_windows_counted_once(tmp_path):
    run = open_run(tmp_path)
    sent = read_reports(*respond(run))
    half, late = len(sent) // 2, sent[-5:]
    events = [(1, sent[:half]), 10, (11, sent[:half]), 20, (21, sent[half:-5]), 30, (31, late)]
    state = play(run, *events)
    assert [record.users for record in state.progress.history] == [len(sent) - 5]
    assert dict(state.uncounted) == {"duplicate": half}
    assert reasons(run) == {"late": 5}
    assert Path(run.round_file(1)).exists()


def test_a_round_short_of_its_quota_waits_for_its_deadline(tmp_path):
    run = open_run(tmp_path)
    sent = read_reports(*respond(run))
    events = [(1, sent[:100]), 10, (11, NOTHING), 20]
    assert play(run, *events, deadline=21).closed_rounds == 0
    state = play(run, *events, (21, NOTHING), 30, deadline=21)
    assert [record.users for record in state.progress.history] == [100]


def test_a_report_behind_the_watermark_counts_while_its_round_is_open(tmp_path):
    run = open_run(tmp_path)
    sent = read_reports(*respond(run))
    state = play(run, (1, sent[:100]), 20, (2, sent[100:]), 30)
    assert [record.users for record in state.progress.history] == [len(sent)]


def test_reports_in_flight_when_their_round_closes_become_dead_letters(tmp_path):
    run = open_run(tmp_path)
    sent = read_reports(*respond(run))
    junk = Delivery.of_messages("topic", [b"junk", *reports.encode_each(sent[:1])], "")
    state = play(run, (1, sent[:-7]), (2, junk), (15, sent[-7:]), 10, 20)
    assert [record.users for record in state.progress.history] == [len(sent) - 7]
    assert reasons(run) == {"late": 7, "malformed": 1}


def test_one_round_gives_centres_for_every_window_so_drift_shows(tmp_path):
    run = open_run(tmp_path, "one-round", 60_000)
    before = read_reports(*respond(run))
    moved = support.CENTERS + np.array([8, 12])
    support.write_table(tmp_path / "points.parquet", support.blobs(60_000, centers=moved))
    after = read_reports(*respond(run))
    play(run, (1, before), 10, (11, NOTHING), 20, (21, after[3:]), 30, (22, after[:3]), 40)
    assert [Path(folder).name for folder in run.windows()] == [
        "19700101T000000Z",
        "19700101T000020Z",
    ]
    first, second = map(load_model, run.windows())
    assert support.worst_miss(first.centers) < 3 and support.worst_miss(second.centers, moved) < 3
    assert (load_model(run.path).users, second.users) == (60_000, 59_997)
    assert reasons(run) == {"late": 3}


def test_polls_in_order_make_the_same_windows_without_a_watermark(tmp_path):
    run = open_run(tmp_path, "one-round")
    sent = read_reports(*respond(run))
    events = [(11, sent[:9000]), (19.9, sent[:10_000]), (40, sent[10_000:]), (50, NOTHING)]
    assert play(run, *events, in_order=True).progress.history[0].users == len(sent)
    assert {Path(folder).name[-3:]: load_model(folder).users for folder in run.windows()} == {
        "10Z": 10_000,
        "40Z": len(sent) - 10_000,
    }


def test_a_met_quota_waits_for_the_rest_of_the_backlog(tmp_path):
    run = open_run(tmp_path)
    sent = read_reports(*respond(run))
    events = [(1, poll(sent[:-9], Reading(1))), 10, (11, poll(NOTHING, Reading(1))), 20]
    state = play(run, *events, (21, poll(sent[-9:], Reading(1, 1))), 30, quota=0.5, deadline=5)
    assert [record.users for record in state.progress.history] == [len(sent)]


def test_a_ticket_counts_once_across_the_rounds_of_a_run_with_a_turnout(tmp_path):
    run = RunDirectory.create(str(tmp_path), support.settings(), Attendance(turnout=0.5))
    run.publish(run.latest())
    for index, count in enumerate((40, 50)):
        sent = reports.make_reports(run.run, index, np.arange(count), np.zeros(count))
        state = play(run, (1, sent[:25]), 10, (11, sent[25:]), 20, deadline=11)
    assert [record.users for record in state.progress.history] == [40, 10]
    assert dict(state.uncounted) == {"duplicate": 40}
