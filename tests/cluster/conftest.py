"""A real Flink cluster and Kafka broker. `make test-cluster` runs these in build/cluster/venv."""

import pytest

from tests.cluster.launching import started


@pytest.fixture(scope="session")
def session_cluster():
    with started("tests") as cluster:
        yield cluster


@pytest.fixture
def cluster(session_cluster):
    """The session's cluster, with both TaskManagers up and both slots free."""
    session_cluster.start_task_managers()
    yield session_cluster
    session_cluster.cancel_jobs()


@pytest.fixture(scope="session")
def session_broker():
    with started("tests_kafka", kafka=True, flink=False) as broker:
        yield broker


@pytest.fixture
def broker(session_broker):
    session_broker.start_kafka()
    return session_broker
