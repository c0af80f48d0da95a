"""A Kafka topic in which each message's value is one report."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.server.feeds import POLL_SECONDS, Feed, Poll, Reading
from ldp_kmeans.server.intake import Delivery
from ldp_kmeans.server.kafka_client import Connection, library, stated_settings

_MESSAGES_AT_ONCE = 50_000
_MESSAGES_PER_POLL = 200_000
_WAIT_SECONDS = 0.1
_SEND_SECONDS = 120
_SKIPS_GAPS = ("earliest", "smallest", "beginning")  # as values of auto.offset.reset

Offsets = dict[int, int]  # by partition


@dataclass(frozen=True, eq=False)
class _TopicPosition:
    offsets: Offsets  # of the next message to read
    ends: Offsets | None = None  # at which the sweep under way is finished
    begun: float = 0.0


class KafkaTopic(Feed):
    """One consumer reads all partitions. The runner keeps the position; Kafka is told nothing."""

    def __init__(self, servers: str, topic: str, config_file: str | None = None) -> None:
        self.servers, self.topic = servers, topic
        self.config_file = config_file  # read where it is used, so no password enters the job graph
        self._consumer: Connection | None = None
        self._assigned: Offsets | None = None  # where the consumer stands
        self._producer: tuple[float, Connection] | None = None
        self._sending = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return KafkaTopic, (self.servers, self.topic, self.config_file)

    def check(self) -> None:
        """Refuses a broker that does not answer, or a topic that is missing or forbidden."""
        _check(self._producer_for(_SEND_SECONDS))

    def start(self, seen: Iterable[str]) -> _TopicPosition:
        try:
            _check(self._connected_consumer())
        finally:
            self.close()
        return _TopicPosition(self._offsets(seen))

    def poll(self, position: _TopicPosition) -> tuple[_TopicPosition, Poll]:
        consumer, now = self._connected_consumer(), time.time()
        assigned, self._assigned = self._assigned, None  # unknown, if this poll fails
        # Asked at every poll, since a consumer whose broker is gone merely finds no messages.
        latest = consumer.offsets(consumer.partitions(), library().OFFSET_END)
        ends, begun = (position.ends, position.begun) if position.ends else (latest, now)
        offsets = position.offsets
        if assigned != offsets or offsets.keys() != latest.keys():
            offsets = self._assign(consumer, offsets, latest)
        reached, values = _consume(consumer, offsets, ends)
        deliveries = tuple(
            Delivery.of_messages(
                f"{self.topic}, partition {partition}, offsets {offsets[partition]} to {end - 1}",
                values[partition],
                self._mark(partition, end),
            )
            for partition, end in reached.items()
            if end != offsets[partition]
        )
        self._assigned, finished = reached, _has_reached(reached, ends)
        return (
            _TopicPosition(reached, None if finished else ends, begun),
            Poll(deliveries, Reading.of_sweep(begun, is_finished=finished)),
        )

    def compact(self, marks: Iterable[str]) -> frozenset[str]:
        return frozenset(self._mark(*position) for position in self._offsets(marks).items())

    def send(self, messages: Iterable[bytes], seconds: float = _SEND_SECONDS) -> None:
        """Returns once the broker has acknowledged every message, waiting `seconds` for each."""
        failures: list[Any] = []

        def note(error: Any, _: Any) -> None:
            if error:
                failures.append(error)

        with self._sending:
            if not (self._producer and self._producer[0] == seconds):
                self._producer = seconds, _check(self._producer_for(seconds))
            producer = self._producer[1].client
            try:
                for number, message in enumerate(messages, 1):
                    producer.produce(self.topic, message, on_delivery=note)
                    if number % _MESSAGES_AT_ONCE == 0 and (producer.flush(seconds) or failures):
                        break
                else:
                    if not (producer.flush(seconds) or failures):
                        return
            except library().KafkaException as error:
                failures.append(error.args[0])
            producer.purge()
            self._producer = None
        why = failures[0].str() if failures else "no answer in time"
        raise InputError(
            f"Kafka at {self.servers} did not take every report ({why}); send them again"
        )

    def close(self) -> None:
        if self._consumer:
            self._consumer.client.close()
        self._consumer = self._assigned = self._producer = None

    def _assign(self, consumer: Connection, known: Offsets, latest: Offsets) -> Offsets:
        """Left to itself, the client would skip what Kafka no longer has, and say nothing."""
        earliest = consumer.offsets(list(latest), library().OFFSET_BEGINNING)
        offsets = {partition: known.get(partition, first) for partition, first in earliest.items()}
        if gone := [p for p, offset in offsets.items() if not earliest[p] <= offset <= latest[p]]:
            if stated_settings(self.config_file).get("auto.offset.reset") not in _SKIPS_GAPS:
                raise InputError(
                    f"Kafka at {self.servers} no longer has offset {offsets[gone[0]]} of "
                    f"{self.topic!r}, partition {gone[0]}, so reports may have been deleted "
                    "unread; to go on without them, put auto.offset.reset=earliest in the "
                    "--kafka-config file"
                )
            offsets |= {partition: earliest[partition] for partition in gone}
        consumer.client.assign(
            [library().TopicPartition(self.topic, *at) for at in offsets.items()]
        )
        return offsets

    def _mark(self, partition: int, offset: int) -> str:
        return f"kafka://{self.topic}/{partition}:{offset}"

    def _offsets(self, marks: Iterable[str]) -> Offsets:
        prefix, offsets = f"kafka://{self.topic}/", Offsets()
        for own in (text.removeprefix(prefix) for text in marks if text.startswith(prefix)):
            partition, offset = map(int, own.split(":"))
            offsets[partition] = max(offset, offsets.get(partition, 0))
        return offsets

    def _connected_consumer(self) -> Connection:
        if not self._consumer:
            settings = {
                "group.id": "ldp-kmeans",
                "enable.auto.commit": False,
                # Questions about offsets queue behind a fetch that waits for messages.
                "fetch.wait.max.ms": 100,
                "fetch.queue.backoff.ms": 100,
                **stated_settings(self.config_file),
                "auto.offset.reset": "error",
                "enable.partition.eof": True,
            }
            self._consumer = Connection("Consumer", self.servers, self.topic, settings)
        return self._consumer

    def _producer_for(self, seconds: float) -> Connection:
        settings = {
            "acks": "all",
            "message.timeout.ms": round(seconds * 1000),
            **stated_settings(self.config_file),
        }
        return Connection("Producer", self.servers, self.topic, settings)


def _check(connection: Connection) -> Connection:
    """Before any work has begun, a broker that is not there is more likely a wrong flag."""
    try:
        connection.partitions()
    except ConnectionError as error:
        raise InputError(str(error)) from None
    return connection


def _consume(
    consumer: Connection, offsets: Offsets, ends: Offsets
) -> tuple[Offsets, dict[int, list[bytes]]]:
    """The offsets reached within one poll's time, and the values on the way there."""
    reached, values = dict(offsets), defaultdict(list)
    until, count = time.monotonic() + POLL_SECONDS, 0
    while True:
        wait = 0 if _has_reached(reached, ends) else _WAIT_SECONDS
        for message in (messages := consumer.client.consume(_MESSAGES_AT_ONCE, wait)):
            if not (error := message.error()):
                values[message.partition()].append(message.value() or b"")
                reached[message.partition()] = message.offset() + 1
            elif error.code() == library().KafkaError._PARTITION_EOF:
                # Transactions' markers and compaction leave offsets that hold no message.
                reached[message.partition()] = message.offset()
            else:
                raise consumer.failure(error)
        count += len(messages)
        if _has_reached(reached, ends) or count >= _MESSAGES_PER_POLL or time.monotonic() > until:
            return reached, values


def _has_reached(offsets: Offsets, ends: Offsets) -> bool:
    return all(offsets.get(partition, end) >= end for partition, end in ends.items())
