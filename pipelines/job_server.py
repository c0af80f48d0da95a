"""Beam's job server: the Java program that turns a graph into a Flink job."""

import atexit
import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import grpc
from apache_beam.options import pipeline_options as flags
from apache_beam.portability.api import beam_job_api_pb2, beam_job_api_pb2_grpc
from apache_beam.utils.subprocess_server import pick_port

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.pipelines.failures import ClusterUnavailable
from ldp_kmeans.pipelines.following import sigterm_as_interrupt

_ANSWER_SECONDS = 60  # Beam's own default


def start(arguments: Sequence[str]) -> str:
    """The address of a job server that lives as long as this process.

    Beam would start one for each job, and only when the job is submitted.
    """
    # Its HTTP client would add to the start of every local job.
    from apache_beam.runners.portability.flink_runner import FlinkJarJobServer

    options = flags.PipelineOptions(list(arguments))
    settings = options.view_as(flags.JobServerOptions)
    if not shutil.which(settings.job_server_java_launcher):
        raise InputError(
            "Beam's job server needs Java; install it, or give --job_endpoint HOST:PORT"
        )
    (settings.job_port,) = pick_port(settings.job_port)
    server = FlinkJarJobServer(options)
    try:
        server.start()
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(
            f"Beam's job server did not start ({' '.join(str(error).split())}); give its jar with "
            "--flink_job_server_jar FILE, or a running one with --job_endpoint HOST:PORT"
        ) from None
    lifetime = ExitStack()
    lifetime.enter_context(sigterm_as_interrupt())
    lifetime.callback(server.stop)
    atexit.register(lifetime.close)
    return f"localhost:{settings.job_port}"


def flags_of(options: flags.PipelineOptions) -> dict[str, dict[str, Any]]:
    """Every flag that the job server takes, with the way in which Beam has argparse read it."""
    portable = options.view_as(flags.PortableOptions)
    try:
        with grpc.insecure_channel(portable.job_endpoint) as channel:
            described = beam_job_api_pb2_grpc.JobServiceStub(channel).DescribePipelineOptions(
                beam_job_api_pb2.DescribePipelineOptionsRequest(),
                timeout=portable.job_server_timeout or _ANSWER_SECONDS,
                wait_for_ready=True,  # it may be starting beside this process
            )
    except grpc.RpcError:
        raise ClusterUnavailable(
            f"no Beam job server answers at {portable.job_endpoint}; start it, or correct "
            "--job_endpoint"
        ) from None
    kinds = beam_job_api_pb2.PipelineOptionType
    reading: dict[int, dict[str, Any]] = {
        kinds.BOOLEAN: {"action": "store_true"},
        kinds.INTEGER: {"type": int},
    }
    return {option.name: reading.get(option.type, {}) for option in described.options}
