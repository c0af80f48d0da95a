"""Checking Beam's flags. Beam ignores one that it does not know; here that is an error."""

from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

from apache_beam.options import pipeline_options as flags

from ldp_kmeans.mechanisms.errors import InputError

# Beam's Python side learns of Flink's flags only from a running job server. These pass without
# one, so that a single config file serves for the cluster and for a local run.
_FLINK_FLAGS: Mapping[str, dict[str, Any]] = {
    name: {"nargs": "?"}
    for name in """
        allow_non_restored_state attached_mode auto_watermark_interval checkpoint_timeout_millis
        checkpointing_interval checkpointing_mode disable_metrics enable_stable_input_drain
        execution_mode_for_batch execution_retry_delay externalized_checkpoints_enabled
        fail_on_checkpointing_errors faster_copy finish_bundle_before_checkpointing flink_conf_dir
        force_slot_sharing_group force_unaligned_checkpoint_enabled job_check_interval_in_secs
        latency_tracking_interval max_bundle_size max_bundle_time_mills
        min_pause_between_checkpoints num_concurrent_checkpoints number_of_execution_retries
        object_reuse operator_chaining report_checkpoint_duration
        retain_externalized_checkpoints_on_cancellation savepoint_path
        shutdown_sources_after_idle_ms state_backend state_backend_factory
        state_backend_storage_path tolerable_checkpoint_failure_number unaligned_checkpoint_enabled
    """.split()  # noqa: SIM905
}


class _StrictParser(flags._BeamArgumentParser):
    def error(self, message: str) -> None:
        raise InputError(message)


def unknown(arguments: Sequence[str], job_server: Mapping[str, dict[str, Any]]) -> list[str]:
    """The words that neither Beam nor its `job_server` takes. A bad value is an error."""
    parser = _StrictParser(allow_abbrev=False, add_help=False, conflict_handler="resolve")
    for name, reading in {**_FLINK_FLAGS, **job_server}.items():
        parser.add_argument(f"--{name}", **reading)
    for options_class in flags.PipelineOptions.__subclasses__():
        options_class._add_argparse_args(parser)
    return list(parser.parse_known_args(arguments)[1])


def refuse(words: Sequence[str]) -> None:
    if words:
        raise InputError(f"unknown argument {words[0].partition('=')[0]}; see --help")


def by_name(arguments: Sequence[str]) -> dict[str, str]:
    """Each flag's last value, which is empty for a switch."""
    return {name: value for name, value, _ in _words(arguments)}


def without(arguments: Sequence[str], names: Container[str]) -> list[str]:
    return [word for name, _, word in _words(arguments) if name not in names]


def _words(arguments: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Each word, after the flag that it belongs to and the value that it gives."""
    name = ""
    for word in arguments:
        value = word
        if word.startswith("--"):
            name, _, value = word[2:].partition("=")
        yield name, value, word
