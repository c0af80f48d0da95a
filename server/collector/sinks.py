"""Where reports become durable: a journal on disk, files in an object store, or a Kafka topic."""

import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

from ldp_kmeans import storage
from ldp_kmeans.schemas import journals
from ldp_kmeans.server.collector.journal import Journal
from ldp_kmeans.server.kafka import KafkaTopic
from ldp_kmeans.server.run_directory import RunDirectory

_KAFKA_SECONDS = 10


class Sink(ABC):
    spacing = 0.0  # the least number of seconds from one write to the next

    @abstractmethod
    def store(self, run: RunDirectory, messages: Sequence[bytes]) -> None:
        """Returns once the messages would outlive this machine's crash."""


def sink_for(run: RunDirectory, topic: KafkaTopic | None) -> Sink:
    if topic:
        return _Topic(topic)
    return _Objects() if storage.is_remote(run.path) else _Disk()


class _Disk(Sink):
    def __init__(self) -> None:
        self._journals: dict[str, Journal] = {}  # of the latest run only

    def store(self, run: RunDirectory, messages: Sequence[bytes]) -> None:
        if run.path not in self._journals:
            self._journals = {run.path: Journal(run)}
        self._journals[run.path].append(messages)


class _Objects(Sink):
    """An object cannot grow, so each batch is one, and batches are kept few."""

    spacing = 1.0

    def store(self, run: RunDirectory, messages: Sequence[bytes]) -> None:
        sync = secrets.token_bytes(journals.SYNC_BYTES)
        name = f"collected-{time.time_ns() // 10**6}-{secrets.token_hex(6)}.avro"
        content = journals.header(sync) + journals.block(messages, sync)
        storage.write(storage.join(run.reports_folder, name), content)


class _Topic(Sink):
    def __init__(self, topic: KafkaTopic) -> None:
        self._topic = topic

    def store(self, run: RunDirectory, messages: Sequence[bytes]) -> None:
        self._topic.send(messages, seconds=_KAFKA_SECONDS)
