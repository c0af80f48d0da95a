"""confluent-kafka's clients, set up for one topic, and what their errors mean."""

import logging
from typing import Any

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError

_ANSWER_SECONDS = 10
_DENIALS = ("TOPIC_AUTHORIZATION_FAILED", "CLUSTER_AUTHORIZATION_FAILED")
_EXPLAIN_SILENCE = ("_AUTHENTICATION", "_SSL")


def library() -> Any:
    try:
        import confluent_kafka
    except ImportError:
        raise InputError(
            "Kafka needs the package's kafka extra: pip install confluent-kafka"
        ) from None
    return confluent_kafka


def stated_settings(config_file: str | None) -> dict[str, str]:
    lines = storage.read(config_file).decode("utf-8-sig").splitlines() if config_file else []
    pairs = (line.partition("=") for line in lines if line.strip()[:1] not in ("", "#"))
    return {key.strip(): value.strip() for key, _, value in pairs}


class Connection:
    """A "Consumer" or a "Producer". A ConnectionError may pass; an InputError will not."""

    def __init__(self, role: str, servers: str, topic: str, settings: dict[str, Any]) -> None:
        self.topic, self._servers = topic, servers
        self._hint = ""
        config = {
            "reconnect.backoff.max.ms": 2000,
            **settings,
            "bootstrap.servers": servers,
            "error_cb": self._hear,
        }
        try:
            self.client = getattr(library(), role)(config, logger=_silent_logger())
        except library().KafkaException:
            raise InputError("the Kafka client rejects a setting in --kafka-config") from None

    def partitions(self) -> list[int]:
        try:
            found = self.client.list_topics(self.topic, timeout=_ANSWER_SECONDS).topics[self.topic]
        except library().KafkaException:
            self.client.poll(0)  # has the client tell what it knows
            raise ConnectionError(
                f"no Kafka broker answers at {self._servers}{self._hint}"
            ) from None
        if found.error and found.error.name() != "UNKNOWN_TOPIC_OR_PART":
            raise self.failure(found.error)
        if not found.partitions:  # which a broker may also say while it starts
            raise ConnectionError(
                f"Kafka at {self._servers} has no topic {self.topic!r}; create it first"
            )
        return sorted(found.partitions)

    def offsets(self, partitions: list[int], edge: int) -> dict[int, int]:
        """Each partition's OFFSET_BEGINNING or OFFSET_END, with one request to each broker."""
        asked = [library().TopicPartition(self.topic, number, edge) for number in partitions]
        try:
            answers = self.client.offsets_for_times(asked, timeout=_ANSWER_SECONDS)
        except library().KafkaException as error:
            raise self.failure(error.args[0]) from None
        for answer in answers:
            if answer.error or answer.offset < 0:
                raise self.failure(
                    answer.error or library().KafkaError(library().KafkaError._STATE)
                )
        return {answer.partition: answer.offset for answer in answers}

    def failure(self, error: Any) -> Exception:
        message = f"Kafka at {self._servers}, topic {self.topic!r}: {error.str()}"
        if error.name() in _DENIALS:
            return InputError(f"{message}; grant this client access, or see --kafka-config")
        return InputError(message) if error.fatal() else ConnectionError(message)

    def _hear(self, error: Any) -> None:
        if error.name() in _EXPLAIN_SILENCE:
            self._hint = f" ({error.str()})"


def _silent_logger() -> logging.Logger:
    """The client logs every attempt to reconnect. What matters is raised, and told once."""
    logger = logging.getLogger(__name__)
    logger.setLevel(logger.level or logging.CRITICAL)
    return logger
