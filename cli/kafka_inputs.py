"""From the Kafka flags to a topic."""

import argparse

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.server.kafka import KafkaTopic


def topic_of(arguments: argparse.Namespace) -> KafkaTopic | None:
    if not (arguments.kafka or arguments.topic or arguments.kafka_config):
        return None
    if not (arguments.kafka and arguments.topic):
        raise InputError("Kafka needs both --kafka HOST:PORT and --topic NAME")
    config_file = arguments.kafka_config and storage.absolute(arguments.kafka_config)
    return KafkaTopic(arguments.kafka, arguments.topic, config_file)
