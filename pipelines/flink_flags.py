"""The flags that a job needs on the Flink cluster at hand, or the reason why none would do."""

import re
import zipfile
from collections.abc import Sequence
from urllib.parse import urlsplit

import apache_beam as beam
from apache_beam.options import pipeline_options as flags

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.pipelines import beam_flags
from ldp_kmeans.pipelines.failures import ClusterUnavailable
from ldp_kmeans.pipelines.flink import Facts, Flink, minor_version

# Each slot is a Python process that has to start. A stream also keeps its slots for days.
_MOST_SLOTS, _MOST_STREAM_SLOTS = 32, 2
# Long enough in all for Flink's default heartbeats to find a lost TaskManager, which takes 50 s.
_RETRIES = {"number_of_execution_retries": "6", "execution_retry_delay": "10000"}
_CHECKPOINT_FOLDER_KEYS = ("execution.checkpointing.dir", "state.checkpoints.dir")
_CHECKPOINT_STORAGE_KEYS = ("execution.checkpointing.storage", "state.checkpoint-storage")
_RESTART_KEYS = ("restart-strategy", "restart-strategy.type")
_WORKER_FLAGS = ("environment_type", "environment_config", "sdk_container", "sdk_harness_container")
_INSTALLING_FLAGS = ("extra_package", "requirements_file", "setup_file")
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")

Chosen = dict[str, str | None]  # by name; None for a switch


def complete(arguments: Sequence[str]) -> list[str]:
    """`arguments`, and what the cluster calls for besides. None of them is overridden."""
    options = flags.PipelineOptions(list(arguments))
    given, cluster = beam_flags.by_name(arguments), Flink.of(options)
    streaming = options.view_as(flags.StandardOptions).streaming
    try:
        facts = cluster.facts() if cluster else None
    except ClusterUnavailable:
        if "job_endpoint" not in given:  # the address may be one that only the job server reaches
            raise
        facts = None
    chosen = _checkpoints(facts, given) if streaming else {}
    if cluster and facts:
        chosen |= _job_server(facts, given) | _workers(cluster, facts, given)
        chosen |= _parallelism(facts, options)
        if not (streaming or any(key in facts.config for key in _RESTART_KEYS)):
            chosen |= _RETRIES  # without checkpoints, Flink's default is never to restart
    added = [
        f"--{name}" if value is None else f"--{name}={value}"
        for name, value in chosen.items()
        if name not in given
    ]
    return [*arguments, *added]


def _job_server(facts: Facts, given: dict[str, str]) -> Chosen:
    if "job_endpoint" in given:
        return {}
    if jar := given.get("flink_job_server_jar"):
        if (built_for := _flink_version_of(jar)) not in (None, facts.version):
            raise InputError(
                f"{jar} is a job server for Flink {built_for}, and the cluster is Flink "
                f"{facts.version}; use beam-runners-flink-{facts.version}-job-server"
            )
        return {}
    if endpoint := facts.config.get("ldp-kmeans.job-endpoint"):
        return {"job_endpoint": endpoint}
    known = flags.FlinkRunnerOptions.PUBLISHED_FLINK_VERSIONS
    if facts.version not in known:
        raise InputError(
            f"the cluster is Flink {facts.version}, and Beam {beam.__version__} runs on Flink "
            f"{', '.join(known)} only; submit to a cluster of one of those"
        )
    if given.get("flink_version", facts.version) != facts.version:
        raise InputError(f"the cluster is Flink {facts.version}; leave out --flink_version")
    return {"flink_version": facts.version}


def _flink_version_of(jar: str) -> str | None:
    """None for a URL, or for a jar that does not say."""
    try:
        with zipfile.ZipFile(jar) as archive:
            properties = archive.read(".flink-runtime.version.properties").decode()
    except (OSError, KeyError, zipfile.BadZipFile):
        return None
    found = re.search(r"^project\.version=(\S+)", properties, re.M)
    return minor_version(found[1]) if found else None


def _workers(cluster: Flink, facts: Facts, given: dict[str, str]) -> Chosen:
    if any(name.startswith(_WORKER_FLAGS) for name in given):
        return {}
    if worker := facts.config.get("ldp-kmeans.worker"):
        # Workers refuse a graph from another Beam version; then this process does their work.
        if facts.config.get("ldp-kmeans.beam-version", beam.__version__) == beam.__version__:
            command = f"process_command={worker}"
            return {"environment_type": "PROCESS", "environment_options": command}
        return {"environment_type": "LOOPBACK"}
    if any(name.startswith(_INSTALLING_FLAGS) for name in given):
        return {}  # Beam's own image installs these
    if urlsplit(cluster.url).hostname in _THIS_MACHINE:
        return {"environment_type": "LOOPBACK"}
    raise InputError(
        "Beam's default workers do not have ldp-kmeans. Install it on each TaskManager and give "
        "--environment_type PROCESS --environment_options process_command=PATH/ldp-kmeans-worker, "
        "or give an image that has it with --environment_config IMAGE"
    )


def _parallelism(facts: Facts, options: flags.PipelineOptions) -> Chosen:
    """The job server would take 1, since it never reads the cluster's default."""
    default = int(facts.config.get("parallelism.default", 1))
    if facts.elastic:
        return {"parallelism": str(default)}
    if not facts.slots:
        raise ClusterUnavailable("the Flink cluster has no TaskManager; start one")
    if not facts.free_slots:
        raise ClusterUnavailable(
            f"other jobs hold all {facts.slots} slots of the Flink cluster; wait for one to end, "
            "or add a TaskManager"
        )
    streaming = options.view_as(flags.StandardOptions).streaming
    if streaming and options.view_as(flags.FlinkRunnerOptions).parallelism > facts.free_slots:
        raise ClusterUnavailable(
            f"a stream needs all its slots at once, and the Flink cluster has {facts.free_slots} "
            "free; lower --parallelism"
        )
    wanted = default if default > 1 else _MOST_STREAM_SLOTS if streaming else _MOST_SLOTS
    return {"parallelism": str(min(wanted, facts.free_slots))}


def _checkpoints(facts: Facts | None, given: dict[str, str]) -> Chosen:
    chosen: Chosen = {
        "checkpointing_interval": "5000",
        # Without it, a checkpoint that falls into the first bundle can stall the source for good.
        "finish_bundle_before_checkpointing": None,
    }
    config = facts.config if facts else {}
    if any(config.get(key) == "jobmanager" for key in _CHECKPOINT_STORAGE_KEYS):
        raise InputError(
            "the cluster keeps checkpoints in the JobManager's memory, which takes 5 MB of state "
            "at most; set execution.checkpointing.storage to filesystem in its config.yaml"
        )
    if folder := given.get("state_backend_storage_path"):
        if not urlsplit(folder).scheme:
            raise InputError("--state_backend_storage_path needs a scheme, as in file:///FOLDER")
        return chosen | {"state_backend": "filesystem"}  # Beam ignores the path without it
    set_elsewhere = "flink_conf_dir" in given or (facts is None and "job_endpoint" in given)
    if not (set_elsewhere or any(key in config for key in _CHECKPOINT_FOLDER_KEYS)):
        raise InputError(
            "the Flink cluster has no folder for checkpoints, and without one a stream fails once "
            "its state passes 5 MB; give --state_backend_storage_path file:///FOLDER, with a "
            "folder that all of Flink shares, or set execution.checkpointing.dir in its config.yaml"
        )
    return chosen
