"""Beam's options and runners: strict flags, private defaults, offline local runs, and clusters."""

import functools
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options import pipeline_options as flags
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.pipelines import beam_flags, flink_flags, following, job_server, local
from ldp_kmeans.pipelines.failures import ClusterUnavailable, JobFailed, plain_errors
from ldp_kmeans.pipelines.flink import Flink
from ldp_kmeans.pipelines.loopback import loopback_only
from ldp_kmeans.pipelines.read_ahead import ReadAhead
from ldp_kmeans.pipelines.trial import Trial

_LOCAL_RUNNERS = ("direct", "switchingdirect", "fnapi")
_JOB_SERVER_RUNNERS = ("flink", "portable")
# Otherwise Dataflow saves the elements on which a step fails, and those are raw points.
_NO_SAMPLING = "disable_always_on_exception_sampling"
_SUBMIT_ONLY_FLAGS = ("no_wait_until_finish", "dry_run", "template_location")
_TRIAL_SECONDS = 600  # a TaskManager may have to start, and to pull an image
_WATCH_SECONDS = 1.0

_tried: set[flags.PipelineOptions] = set()


class _CachedViews(flags.PipelineOptions):
    """Beam asks for a view some 70 times a round, and builds an argument parser for each."""

    view_as = functools.cache(flags.PipelineOptions.view_as)


def set_up_filesystems(arguments: Sequence[str]) -> None:
    FileSystems.set_options(parse_options(arguments))


def parse_options(arguments: Sequence[str] = ()) -> flags.PipelineOptions:
    """Asks no server, so flags that only a job server can know are checked with the first job."""
    unknown = beam_flags.unknown(arguments, {}) if arguments else []
    options = flags.PipelineOptions(list(arguments))
    if not (unknown and unknown[0].startswith("--") and _has_job_server(options)):
        beam_flags.refuse(unknown)
    if is_local(options):
        return _CachedViews(list(arguments))
    if runner_name(options) == "dataflow":
        options.view_as(flags.DebugOptions).add_experiment(_NO_SAMPLING)
    return options


def runner_name(options: flags.PipelineOptions) -> str:
    name = options.view_as(flags.StandardOptions).runner or "direct"
    return str(name).rpartition(".")[2].lower().removesuffix("runner")


def is_local(options: flags.PipelineOptions) -> bool:
    return runner_name(options) in _LOCAL_RUNNERS


def runs_in_this_process(options: flags.PipelineOptions) -> bool:
    mode = options.view_as(flags.DirectOptions).direct_running_mode
    return is_local(options) and mode != "multi_processing"


def only_submits(options: flags.PipelineOptions) -> bool:
    return bool(
        options.view_as(flags.GoogleCloudOptions).template_location
        or options.view_as(flags.TestOptions).dry_run
        or options.view_as(flags.StandardOptions).no_wait_until_finish
    )


def new_pipeline(options: flags.PipelineOptions) -> beam.Pipeline:
    return _pipeline(_connected(options))


def check_cluster(
    options: flags.PipelineOptions, *, reads: str | None = None, writes: str | None = None
) -> None:
    """Refuses, with the remedy, a job that could not work. No user's point is read.

    Behind a job server this runs a trial job, in which a worker opens the file `reads` and writes
    to the folder `writes`. `ClusterUnavailable` is a refusal that may pass by itself.
    """
    new_pipeline(options)
    if (
        not _has_job_server(options)
        or options.view_as(flags.PortableOptions).output_executable_path
    ):
        return
    small = _trial_options(_connected(options))
    pipeline, trial = _pipeline(small), Trial(reads, writes)
    trial.add_to(pipeline)
    give_up = time.monotonic() + _TRIAL_SECONDS

    def never_in_time() -> bool:
        if time.monotonic() > give_up:
            raise JobFailed(f"no worker took it within {_TRIAL_SECONDS} seconds")
        return False

    try:
        _run(pipeline, small, never_in_time, None)
    except JobFailed as error:
        raise ClusterUnavailable(
            f"the cluster could not run a trial job ({error}); check that the job server is built "
            "for its version of Flink, and that --environment_type suits its TaskManagers"
        ) from None
    trial.on_launcher()
    _tried.add(options)


@contextmanager
def job(
    options: flags.PipelineOptions,
    listen: Callable[[Any], None] = lambda event: None,
    ahead: ReadAhead | None = None,
) -> Iterator[tuple[beam.Pipeline, local.Link]]:
    """Build the graph in the `with` block; leaving it runs the job and waits for the end.

    `listen` hears the workers' events if they run in this process. A job that is only written
    out, as a template or in a dry run, is not waited for.
    """
    if _has_job_server(options) and options not in _tried:
        check_cluster(options)
    pipeline = new_pipeline(options)
    linking = (
        local.link(listen, ahead) if runs_in_this_process(options) else nullcontext(local.Link())
    )
    with linking as link:
        yield pipeline, link
        run(pipeline, options)


def run(
    pipeline: beam.Pipeline,
    options: flags.PipelineOptions,
    *,
    done: Callable[[], bool] = lambda: False,
    stop: Callable[[], None] | None = None,
) -> None:
    """Runs a `new_pipeline` until it ends or is `done`, which is asked every second.

    A job never outlives this call, unless the options only submit it. `stop` ends it in place of
    the runner's own way.
    """
    _run(pipeline, _connected(options), done, stop)


def _run(
    pipeline: beam.Pipeline,
    options: flags.PipelineOptions,
    done: Callable[[], bool],
    stop: Callable[[], None] | None,
) -> None:
    on_flink = None
    if runner_name(options) == "flink" and (cluster := Flink.of(options)):
        with suppress(ClusterUnavailable):  # only the job server may be able to reach it
            name = options.view_as(flags.GoogleCloudOptions).job_name
            on_flink = following.FlinkJob(cluster, name)

    def watch() -> bool:
        if on_flink:
            on_flink.watch()
        return done()

    def cancel() -> None:
        if on_flink:
            on_flink.cancel(result)
        result.cancel()

    with plain_errors(remote=not is_local(options)):
        with loopback_only():
            result = pipeline.run()
        if not only_submits(options):
            following.follow(result, watch, stop or cancel, _WATCH_SECONDS)


def _pipeline(options: flags.PipelineOptions) -> beam.Pipeline:
    runner = None
    if is_local(options):
        # The DirectRunner would first try to download Prism, and then fall back on these engines.
        streaming = options.view_as(flags.StandardOptions).streaming
        runner = BundleBasedDirectRunner() if streaming else FnApiRunner()
    try:
        return beam.Pipeline(runner, options)
    except (ValueError, ImportError) as error:
        raise InputError(" ".join(str(error).split())) from None


def _has_job_server(options: flags.PipelineOptions) -> bool:
    return runner_name(options) in _JOB_SERVER_RUNNERS


@functools.cache
def _connected(options: flags.PipelineOptions) -> flags.PipelineOptions:
    """The options with all that the cluster calls for, and with a job server that answers."""
    if not _has_job_server(options):
        return options
    arguments = list(options._flags)
    if runner_name(options) == "flink":
        name = f"--job_name=ldp-kmeans-{secrets.token_hex(4)}"  # to find the job by
        arguments = flink_flags.complete([name, *arguments])
    options = flags.PipelineOptions(arguments)
    portable = options.view_as(flags.PortableOptions)
    uploads = options.view_as(flags.FlinkRunnerOptions).flink_submit_uber_jar and Flink.of(options)
    starts_one = not (portable.job_endpoint or uploads)
    if only_submits(options) and (starts_one or portable.environment_type == "LOOPBACK"):
        flag = next(name for name in beam_flags.by_name(arguments) if name in _SUBMIT_ONLY_FLAGS)
        raise InputError(
            f"--{flag} would end the job's LOOPBACK workers, or its job server, with this "
            "process; leave it out, or give --job_endpoint and another --environment_type"
        )
    if starts_one and runner_name(options) == "portable":
        raise InputError("the PortableRunner needs --job_endpoint HOST:PORT")
    if starts_one:
        arguments.append(f"--job_endpoint={job_server.start(arguments)}")
        options = flags.PipelineOptions(arguments)
    has_address = options.view_as(flags.PortableOptions).job_endpoint not in (None, "embed")
    beam_flags.refuse(
        beam_flags.unknown(arguments, job_server.flags_of(options) if has_address else {})
    )
    return options


def _trial_options(options: flags.PipelineOptions) -> flags.PipelineOptions:
    """For a batch job in one slot that is waited for, starts afresh and is not retried."""
    arguments = beam_flags.without(
        options._flags,
        ("streaming", "savepoint_path", "checkpointing_interval", *_SUBMIT_ONLY_FLAGS),
    )
    if runner_name(options) == "flink":
        arguments += ["--parallelism=1", "--number_of_execution_retries=0"]
    return flags.PipelineOptions(arguments)
