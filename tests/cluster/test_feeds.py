"""A local stream over a real Kafka broker, and over a real backlog. No report in time is lost."""

import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka import admin as kafka_admin

from ldp_kmeans import InputError, load_model
from ldp_kmeans.schemas import reports
from ldp_kmeans.server.feeds import Bookmark
from ldp_kmeans.server.kafka import KafkaTopic
from tests import support
from tests.cluster.launching import PATIENCE, admin_of, launched, new_topic, until, until_open
from tests.runs import dead_letters, open_run, read_reports, respond

USERS = 60_000


def drawn(run):
    """The open round's reports, which are not delivered yet."""
    files = respond(run)
    sent = np.concatenate([read_reports(file) for file in files])
    for file in files:
        file.unlink()
    return sent


def spread(broker, topic, sent, partitions, **settings):
    producer = Producer({"bootstrap.servers": broker.kafka, **settings})
    if settings:
        producer.init_transactions(PATIENCE)
        producer.begin_transaction()
    for number, message in enumerate(reports.encode_each(sent)):
        producer.produce(topic, message, partition=number % partitions)
    assert producer.flush(PATIENCE) == 0
    if settings:
        producer.commit_transaction(PATIENCE)


def assert_all_counted(run, users=USERS):
    model = load_model(run.path)
    assert model.users == users and dead_letters(run) == []
    assert support.worst_miss(model.centers) < 3


def test_a_backlog_of_5000_tiny_files_is_read_whole_although_its_deadline_has_passed(tmp_path):
    run = open_run(tmp_path, "one-round", USERS)
    for number, part in enumerate(np.array_split(drawn(run), 5000)):
        Path(run.reports_folder, f"{number}.avro").write_bytes(reports.file_bytes(part))
    with launched(
        "stream", run.path, "--window=1", "--deadline=1", "--quota=0.1", "--until-finished"
    ):
        pass
    assert_all_counted(run)


def test_later_rounds_get_their_whole_deadline_after_a_backlog(tmp_path):
    run = open_run(tmp_path, "weighted-centers", 150_000)
    for number, part in enumerate(np.array_split(drawn(run), 5000)):
        Path(run.reports_folder, f"{number}.avro").write_bytes(reports.file_bytes(part))
    with launched("stream", run.path, "--window=1", "--deadline=30") as process:
        for index in range(1, len(run.expected_reports)):
            until_open(process, run, index)
            respond(run)
    assert_all_counted(run, 150_000)


def test_200_partitions_are_read_whole_although_the_deadline_has_passed(broker, tmp_path):
    run, topic = open_run(tmp_path, "one-round", USERS), new_topic(broker, 200)
    spread(broker, topic, drawn(run), 200)
    kafka = ("--kafka", broker.kafka, "--topic", topic)
    with launched("stream", run.path, "--window=1", "--deadline=1", "--until-finished", *kafka):
        pass
    assert_all_counted(run)


def test_a_round_outlasts_a_broker_that_is_stopped_past_its_deadline(broker, tmp_path):
    run, topic = open_run(tmp_path, "one-round", USERS), new_topic(broker, 3)
    first, second = np.array_split(drawn(run), 2)
    spread(broker, topic, first, 3)
    flags = ("--window=1", "--until-finished", "--kafka", broker.kafka, "--topic", topic)
    deadline, log = 30, tmp_path / "log"
    Path(run.round_file(0)).touch()
    with (
        log.open("w") as told,
        launched("stream", run.path, f"--deadline={deadline}", *flags, stderr=told) as process,
    ):
        until(process, run.windows)
        broker.servers["kafka"].kill()
        until(process, lambda: "so the round waits" in log.read_text())
        until(process, lambda: time.time() > run.published_at(0) + deadline + 2)
        broker.start_kafka()
        until(process, lambda: "can be read again" in log.read_text())
        time.sleep(2)  # two windows, in which a deadline that had run on would close the round
        assert run.latest().closed_rounds == 0
        spread(broker, topic, second, 3)
    assert_all_counted(run)


def test_a_topic_that_may_not_be_read_ends_the_stream_with_its_round_open(broker, tmp_path, capsys):
    run, topic = open_run(tmp_path, "one-round", USERS), new_topic(broker, 2)
    spread(broker, topic, drawn(run), 2)
    may_only_look = kafka_admin.AclBinding(
        "TOPIC", topic, "LITERAL", "User:ANONYMOUS", "*", "DESCRIBE", "ALLOW"
    )
    admin = admin_of(broker)
    admin.create_acls([may_only_look])[may_only_look].result(PATIENCE)
    flags = ("--window=1", "--deadline=1", "--kafka", broker.kafka, "--topic", topic)
    assert support.run("stream", run.path, "--until-finished", *flags) == 2
    assert "authorization failed" in capsys.readouterr().err
    assert run.latest().closed_rounds == 0


def sweep(feed, bookmark):
    """The bookmark after all that the topic holds now, and the tickets on the way there."""
    now, tickets = time.time(), []
    while time.time() < now + PATIENCE:
        bookmark, found = bookmark.poll(feed)
        tickets += [t for one in found.deliveries for t in one.reports["ticket"].tolist()]
        if found.reading.finished >= now:
            return bookmark, sorted(tickets)
        time.sleep(0.05)


def made(start, stop):
    return reports.make_reports("ab" * 8, 0, np.arange(start, stop), np.zeros(stop - start))


def test_sweeps_pass_the_markers_of_transactions_and_find_new_partitions(broker):
    topic, admin = new_topic(broker, 1), admin_of(broker)
    with closing(KafkaTopic(broker.kafka, topic)) as feed:
        spread(broker, topic, made(0, 5), 1, **{"transactional.id": topic})
        bookmark, tickets = Bookmark(feed.start([])), []
        while not tickets:  # a commit shows a moment after it is acknowledged
            bookmark, tickets = sweep(feed, bookmark)
        assert tickets == [0, 1, 2, 3, 4]
        admin.create_partitions([kafka_admin.NewPartitions(topic, 3)])[topic].result(PATIENCE)
        while len(admin.list_topics(topic).topics[topic].partitions) < 3:
            time.sleep(0.1)
        spread(broker, topic, made(5, 11), 3)
        assert sweep(feed, bookmark)[1] == [5, 6, 7, 8, 9, 10]


def test_reports_that_were_deleted_unread_are_not_skipped_without_leave(broker, tmp_path):
    topic, admin = new_topic(broker, 1), admin_of(broker)
    with closing(KafkaTopic(broker.kafka, topic)) as feed:
        feed.send(reports.encode_each(made(0, 2)))
        bookmark, _ = sweep(feed, Bookmark(feed.start([])))
        feed.send(reports.encode_each(made(2, 9)))
    for deleted in admin.delete_records([TopicPartition(topic, 0, 6)]).values():
        deleted.result(PATIENCE)
    with closing(feed), pytest.raises(InputError, match="no longer has offset 2"):
        sweep(feed, bookmark)
    (config := tmp_path / "kafka.conf").write_text("auto.offset.reset = earliest")
    with closing(KafkaTopic(broker.kafka, topic, str(config))) as feed:
        assert sweep(feed, bookmark)[1] == [6, 7, 8]


def test_sending_fails_while_the_broker_is_down_and_works_again_afterwards(broker):
    with closing(KafkaTopic(broker.kafka, new_topic(broker, 1))) as feed:
        feed.send(reports.encode_each(made(0, 2)), seconds=8)
        broker.servers["kafka"].kill()
        with pytest.raises(InputError, match="did not take every report"):
            feed.send(reports.encode_each(made(2, 4)), seconds=8)
        broker.start_kafka()
        bookmark, tickets = sweep(feed, Bookmark(feed.start([])))
        feed.send(reports.encode_each(made(4, 6)))
        assert tickets + sweep(feed, bookmark)[1] == [0, 1, 4, 5]
