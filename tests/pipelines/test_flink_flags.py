import zipfile

import pytest

from ldp_kmeans import InputError
from ldp_kmeans.pipelines import beam_flags, flink_flags
from ldp_kmeans.pipelines.failures import ClusterUnavailable
from tests.pipelines import stand_ins

FOLDER = {"execution.checkpointing.dir": "file:///checkpoints"}
STREAM = ("--streaming", "--state_backend_storage_path", "file:///checkpoints")


def chosen(*given, **cluster):
    with stand_ins.flink(**cluster) as (master, _):
        return beam_flags.by_name(flink_flags.complete(["--flink_master", master, *given]))


def test_a_stock_cluster_gets_its_version_its_slots_and_retries():
    flags = chosen(version="1.20.1", slots=6, free=5, config={"parallelism.default": "1"})
    assert (flags["flink_version"], flags["parallelism"]) == ("1.20", "5")
    assert int(flags["number_of_execution_retries"]) > 0
    assert flags["environment_type"] == "LOOPBACK"


def test_the_choices_of_the_user_and_of_the_cluster_stand():
    config = {"parallelism.default": "3", "restart-strategy.type": "disable"}
    assert chosen(config=config)["parallelism"] == "3"
    assert chosen(config=config, free=2)["parallelism"] == "2"
    flags = chosen("--parallelism", "9", "--environment_config=image", config=config)
    assert flags["parallelism"] == "9"
    assert not {"number_of_execution_retries", "environment_type"} & flags.keys()


def test_a_cluster_that_starts_task_managers_on_demand_needs_no_slot_yet():
    config = {"kubernetes.cluster-id": "flink", "parallelism.default": "8"}
    assert chosen(slots=0, config=config)["parallelism"] == "8"


def test_a_stream_checkpoints_to_a_folder_and_leaves_slots_for_others():
    flags = chosen(*STREAM, slots=50)
    assert (flags["state_backend"], flags["parallelism"]) == ("filesystem", "2")
    assert "number_of_execution_retries" not in flags
    assert "checkpointing_interval" in chosen("--streaming", config=FOLDER)


@pytest.mark.parametrize(
    ("given", "cluster", "kind", "remedy"),
    [
        ((), {"version": "1.15.4"}, InputError, "Flink 1.15, and Beam .* runs on Flink .*2.1"),
        (("--flink_version=2.0",), {}, InputError, "Flink 2.1; leave out"),
        ((), {"slots": 0}, ClusterUnavailable, "no TaskManager"),
        ((), {"free": 0}, ClusterUnavailable, "all 4 slots"),
        ((*STREAM, "--parallelism=5"), {}, ClusterUnavailable, "lower --parallelism"),
        (("--streaming",), {}, InputError, "give --state_backend_storage_path"),
        ((*STREAM[:2], "/checkpoints"), {}, InputError, "needs a scheme"),
        (STREAM, {"config": {"state.checkpoint-storage": "jobmanager"}}, InputError, "filesystem"),
    ],
)
def test_what_cannot_work_is_refused_with_its_remedy(given, cluster, kind, remedy):
    with pytest.raises(InputError, match=remedy) as caught:
        chosen(*given, **cluster)
    assert caught.type is kind


def test_a_job_server_for_another_flink_is_refused(tmp_path):
    with zipfile.ZipFile(jar := tmp_path / "server.jar", "w") as archive:
        archive.writestr(".flink-runtime.version.properties", "# Flink\nproject.version=2.0.1\n")
    assert "flink_version" not in chosen(f"--flink_job_server_jar={jar}", version="2.0.0")
    with pytest.raises(InputError, match=r"use beam-runners-flink-2\.1-job-server"):
        chosen(f"--flink_job_server_jar={jar}")


def test_a_cluster_on_other_machines_needs_workers_that_have_the_package(monkeypatch):
    monkeypatch.setattr(flink_flags, "_THIS_MACHINE", ())
    with pytest.raises(InputError, match="ldp-kmeans-worker"):
        chosen()
    flags = chosen(config={"ldp-kmeans.worker": "/bin/worker"})
    assert flags["environment_options"] == "process_command=/bin/worker"
