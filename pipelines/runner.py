"""Beam's options and runners: strict flags, private defaults, and offline local runs."""

import argparse
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options import pipeline_options as flags
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.pipelines import flink, local
from ldp_kmeans.pipelines.loopback import loopback_only
from ldp_kmeans.pipelines.read_ahead import ReadAhead

_LOCAL_RUNNERS = ("direct", "switchingdirect", "fnapi")
# Otherwise Dataflow saves the elements on which a step fails, and those are raw points.
_NO_SAMPLING = "disable_always_on_exception_sampling"


class _StrictParser(flags._BeamArgumentParser):
    def error(self, message: str) -> None:
        raise InputError(message)


class _CachedViews(flags.PipelineOptions):
    """Beam asks for a view some 70 times a round, and builds an argument parser for each."""

    view_as = functools.cache(flags.PipelineOptions.view_as)


def set_up_filesystems(arguments: Sequence[str]) -> None:
    _check_flags(arguments)
    FileSystems.set_options(flags.PipelineOptions(list(arguments)))


def _check_flags(arguments: Sequence[str]) -> None:
    """Beam ignores a flag that it does not know; here that is an error."""
    parser = _StrictParser(allow_abbrev=False, add_help=False, conflict_handler="resolve")
    for options_class in flags.PipelineOptions.__subclasses__():
        options_class._add_argparse_args(parser)
    for name in flink.JAVA_FLAGS:
        parser.add_argument(f"--{name}", nargs="?", help=argparse.SUPPRESS)
    if unknown := parser.parse_known_args(arguments)[1]:
        raise InputError(f"unknown argument {unknown[0].partition('=')[0]}; see --help")


def parse_options(arguments: Sequence[str] = ()) -> flags.PipelineOptions:
    if arguments:
        _check_flags(arguments)
    options = flags.PipelineOptions(list(arguments))
    if is_local(options):
        return _CachedViews(list(arguments))
    if runner_name(options) == "flink":
        return flags.PipelineOptions([*arguments, *flink.default_flags(options, arguments)])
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


def new_pipeline(options: flags.PipelineOptions) -> beam.Pipeline:
    runner = None
    if is_local(options):
        # The DirectRunner would first try to download Prism, and then fall back on these engines.
        streaming = options.view_as(flags.StandardOptions).streaming
        runner = BundleBasedDirectRunner() if streaming else FnApiRunner()
    try:
        return beam.Pipeline(runner, options)
    except (ValueError, ImportError) as error:
        raise InputError(" ".join(str(error).split())) from None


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
    pipeline = new_pipeline(options)
    linking = (
        local.link(listen, ahead) if runs_in_this_process(options) else nullcontext(local.Link())
    )
    with linking as link:
        yield pipeline, link
        with plain_input_errors():
            result = start(pipeline)
            try:
                if not only_submits(options):
                    wait_for(result)
            except KeyboardInterrupt:
                cancel(result, options)  # a cluster's job would outlive this process
                raise


def start(pipeline: beam.Pipeline) -> Any:
    with loopback_only():
        return pipeline.run()


def cancel(result: Any, options: flags.PipelineOptions) -> None:
    if runner_name(options) == "flink":
        flink.cancel(options)
    result.cancel()


def wait_for(result: Any) -> None:
    if (state := result.wait_until_finish()) != "DONE":
        raise RuntimeError(f"the Beam job ended in state {state}")


def only_submits(options: flags.PipelineOptions) -> bool:
    return bool(
        options.view_as(flags.GoogleCloudOptions).template_location
        or options.view_as(flags.TestOptions).dry_run
        or options.view_as(flags.StandardOptions).no_wait_until_finish
    )


@contextmanager
def plain_input_errors() -> Iterator[None]:
    """Recovers the failures that are no bugs. Runners wrap them, some only as text."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while (
            cause and not isinstance(cause, KeyboardInterrupt) and not getattr(cause, "errno", None)
        ):
            cause = cause.__cause__ or cause.__context__
        if found := re.findall(r"InputError: (.*)", f"{type(error).__name__}: {error}"):
            raise InputError(re.sub(r" \[while running .*", "", found[-1])) from None
        if cause:
            raise cause from None
        raise
