"""A Kafka topic in which each message's value is one report."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.server.feeds import Feed
from ldp_kmeans.server.intake import Delivery

_MESSAGES_PER_POLL = 100_000
_POLL_SECONDS, _CONNECT_SECONDS, _SEND_SECONDS = 0.2, 15, 120


@dataclass(frozen=True)
class KafkaTopic(Feed):
    """A position is a partition and its next offset. The runner keeps it; Kafka is told nothing."""

    servers: str
    topic: str
    config_file: str | None = None  # read where it is used, so no password enters the job graph
    _consumers: dict[int, tuple[Any, int]] = field(default_factory=dict, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return KafkaTopic, (self.servers, self.topic, self.config_file)

    def starts(self, seen: Iterable[str]) -> list[Any]:
        offsets = self._offsets(seen)
        return [(partition, offsets.get(partition, 0)) for partition in self._partitions()]

    def poll(self, position: Any) -> tuple[Any, list[Delivery]]:
        partition, offset = position
        consumer, reached = self._consumers.get(partition) or (self._consumer(), None)
        if reached != offset:
            consumer.assign([_client().TopicPartition(self.topic, partition, offset)])
        polled = consumer.consume(_MESSAGES_PER_POLL, _POLL_SECONDS)
        # The client retries what can be retried; nothing is skipped, as the offset stays.
        messages = [message for message in polled if not message.error()]
        if fatal := [m.error() for m in polled if m.error() and m.error().fatal()]:
            raise InputError(f"Kafka at {self.servers}: {fatal[0].str()}")
        following = messages[-1].offset() + 1 if messages else offset
        self._consumers[partition] = consumer, following
        if not messages:
            return position, []
        source = f"{self.topic}, partition {partition}, offsets {offset} to {following - 1}"
        values = [message.value() or b"" for message in messages]
        delivery = Delivery.of_messages(source, values, self._mark(partition, following))
        return (partition, following), [delivery]

    def compact(self, marks: Iterable[str]) -> frozenset[str]:
        return frozenset(self._mark(*position) for position in self._offsets(marks).items())

    def send(self, messages: Iterable[bytes]) -> None:
        """Returns once the broker has acknowledged every message."""
        self._partitions()
        failures: list[Any] = []
        producer = self._connect(
            "Producer",
            {
                "on_delivery": lambda error, _: failures.append(error),
                "delivery.report.only.error": True,
            },
        )
        for number, message in enumerate(messages, 1):
            producer.produce(self.topic, message)
            if number % (_MESSAGES_PER_POLL // 2) == 0 and producer.flush(_SEND_SECONDS):
                break
        if producer.flush(_SEND_SECONDS) or any(failures):
            raise InputError(f"Kafka at {self.servers} did not take every report; send them again")

    def _partitions(self) -> list[int]:
        consumer = self._consumer()
        try:
            found = consumer.list_topics(self.topic, timeout=_CONNECT_SECONDS).topics[self.topic]
        except _client().KafkaException:
            raise InputError(f"no Kafka broker answers at {self.servers}") from None
        finally:
            consumer.close()
        if found.error or not found.partitions:
            raise InputError(
                f"Kafka at {self.servers} has no topic {self.topic!r}; create it first"
            )
        return sorted(found.partitions)

    def _mark(self, partition: int, offset: int) -> str:
        return f"kafka://{self.topic}/{partition}:{offset}"

    def _offsets(self, marks: Iterable[str]) -> dict[int, int]:
        prefix, offsets = f"kafka://{self.topic}/", dict[int, int]()
        for own in (text.removeprefix(prefix) for text in marks if text.startswith(prefix)):
            partition, offset = map(int, own.split(":"))
            offsets[partition] = max(offset, offsets.get(partition, 0))
        return offsets

    def _consumer(self) -> Any:
        return self._connect(
            "Consumer",
            {
                "group.id": "ldp-kmeans",
                "enable.auto.commit": False,
                "auto.offset.reset": "earliest",
            },
        )

    def _connect(self, role: str, settings: dict[str, Any]) -> Any:
        lines = (
            storage.read(self.config_file).decode("utf-8-sig").splitlines()
            if self.config_file
            else []
        )
        pairs = (line.partition("=") for line in lines if line.strip()[:1] not in ("", "#"))
        stated = {key.strip(): value.strip() for key, _, value in pairs}
        try:
            config = {**settings, **stated, "bootstrap.servers": self.servers}
            return getattr(_client(), role)(config, logger=logging.getLogger(__name__))
        except _client().KafkaException:
            raise InputError(
                f"{self.config_file}: the Kafka client rejects a setting in it"
            ) from None


def _client() -> Any:
    try:
        import confluent_kafka
    except ImportError:
        raise InputError(
            "Kafka needs the package's kafka extra: pip install confluent-kafka"
        ) from None
    return confluent_kafka
