"""Hands a run's open round to devices over HTTP, and stores their reports before it acknowledges
them. Beside it runs `stream`, the Beam job that closes rounds. It is safe to kill, and several
collectors can share a run. The page at / shows how the run stands."""

import argparse
import re
import sys
from typing import TYPE_CHECKING

from ldp_kmeans.cli import flags, pace_flags, terminal
from ldp_kmeans.mechanisms.errors import InputError

if TYPE_CHECKING:
    from ldp_kmeans.server.collector.job import Job
    from ldp_kmeans.server.collector.passes import PassChecker
    from ldp_kmeans.server.collector.series import Series

EXAMPLES = """\
examples:
  ldp-kmeans serve run/ --port 8080
  ldp-kmeans serve run/ --pass-key secret.txt --cors https://app.example
  ldp-kmeans serve run/ --next runs/ --every 1w      # a new run each week, from the last result
  ldp-kmeans serve run/ --no-job --kafka localhost:9092 --topic reports"""

_JOB_FLAGS = ("window", "quota", "deadline", "period")
_DAY = 86400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_run(parser)
    group = parser.add_argument_group("who may come")
    group.add_argument("--host", default="127.0.0.1", help="where to listen (default 127.0.0.1)")
    group.add_argument("--port", type=int, default=8080, help="default 8080; 0 picks a free one")
    group.add_argument(
        "--cors",
        action="append",
        default=[],
        type=_origin,
        metavar="ORIGIN",
        help="let this site's pages act as devices; repeat it for more sites, or give '*'",
    )
    group.add_argument(
        "--pass-key",
        metavar="FILE",
        help="admit only devices with a pass: the secret that signs passes, or a public key",
    )
    _add_job_flags(parser)
    group = parser.add_argument_group(
        "at the run's end", "By default it tells devices so, for good."
    )
    either = group.add_mutually_exclusive_group()
    either.add_argument("--until-finished", action="store_true", help="exit")
    either.add_argument(
        "--next", type=flags.path, metavar="FOLDER", help="go on from run to run, in this folder"
    )
    group.add_argument(
        "--every",
        type=pace_flags.duration,
        metavar="TIME",
        help="with --next, the least time from one run's opening to the next's (default 1d)",
    )
    flags.add_kafka(parser, "store reports on a Kafka topic, and not under RUN/reports/")


def _add_job_flags(parser: argparse.ArgumentParser) -> None:
    pace_flags.add_pace(parser)
    group = parser.add_argument_group("the job that closes rounds")
    group.add_argument(
        "--window", type=int, default=2, metavar="SECONDS", help="how often it counts (default 2)"
    )
    group.add_argument(
        "--no-job", action="store_true", help="start none: `stream` or `advance` runs elsewhere"
    )


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.server.collector import extra

    for module in extra.MODULES:
        extra.load(module)

    from ldp_kmeans import storage
    from ldp_kmeans.cli import html, kafka_inputs, status_page
    from ldp_kmeans.server.collector import service
    from ldp_kmeans.server.collector.app import Pages, make_app
    from ldp_kmeans.server.collector.desk import Desk
    from ldp_kmeans.server.collector.sinks import sink_for
    from ldp_kmeans.server.collector.watch import Watch
    from ldp_kmeans.server.collector.writer import Writer
    from ldp_kmeans.server.run_directory import RunDirectory

    directory = RunDirectory.load(arguments.run)
    job, passes, series = _job(arguments), _passes(arguments), _series(arguments)
    storage.check_writable(directory.path)
    topic = kafka_inputs.topic_of(arguments)
    if topic:
        topic.check()
    with service.listen(arguments.host, arguments.port) as listener:
        watch = Watch(directory, series, terminal.warn)
        desk = Desk(
            watch, Writer(sink_for(watch.sight.offer.run, topic), terminal.warn), passes, job
        )
        app = make_app(desk, Pages(status_page.render, html.render), arguments.cors)
        host = f"[{arguments.host}]" if ":" in arguments.host else arguments.host
        print(f"Serving http://{terminal.printable(host)}:{listener.getsockname()[1]}", flush=True)
        if series:
            terminal.note(
                f"Each run is followed by one in {series.folder}, once it has finished and "
                f"{series.every / 3600:g} hours have passed since it opened (see --every)."
            )
        elif watch.sight.offer.finished:
            terminal.note("The run has finished, and devices are told so.")
        service.serve(
            desk,
            service.server_for(app),
            listener,
            until_finished=arguments.until_finished,
            warn=terminal.warn,
        )
    if arguments.until_finished:
        _check_ending(directory.path)


def _origin(text: str) -> str:
    """As browsers send it, or it would never match."""
    found = re.fullmatch(r"(?i)([a-z][\w+.-]*://[^\s/*?#@]+)/?|\*", text)
    if not found:
        raise argparse.ArgumentTypeError("expected '*', or an origin like https://app.example")
    return re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", (found[1] or "*").lower())


def _job(arguments: argparse.Namespace) -> "Job | None":
    from ldp_kmeans.server.collector.job import Job

    pace_flags.pace_of(arguments)  # a bad value fails now, and not in the job again and again
    if arguments.no_job:
        _add_job_flags(unset := argparse.ArgumentParser())
        for name in _JOB_FLAGS:
            if getattr(arguments, name) != unset.get_default(name):
                raise InputError(f"--{name} is for the job, so with --no-job give it to `stream`")
        return None
    values = {
        name: getattr(arguments, name) for name in (*_JOB_FLAGS, "kafka", "topic", "kafka_config")
    }
    given = [f"--{name.replace('_', '-')}={value}" for name, value in values.items() if value]
    # -P: a file in the working directory must not stand in for one of our modules.
    stream = [sys.executable, "-P", "-m", "ldp_kmeans.cli.tethered", "stream"]
    return Job(
        lambda path: [*stream, path, "--until-finished", *given, *arguments.beam_arguments],
        terminal.warn,
    )


def _passes(arguments: argparse.Namespace) -> "PassChecker | None":
    from ldp_kmeans import storage
    from ldp_kmeans.server.collector.passes import PassChecker

    if arguments.pass_key is None:
        return None
    if not (arguments.pass_key and storage.exists(arguments.pass_key)):
        raise InputError(f"--pass-key: there is no file {arguments.pass_key!r}")
    return PassChecker(storage.read(arguments.pass_key))


def _series(arguments: argparse.Namespace) -> "Series | None":
    from ldp_kmeans.server.collector.series import Series

    if arguments.next:
        return Series(arguments.next, _DAY if arguments.every is None else arguments.every)
    if arguments.every is not None:
        raise InputError("--every needs --next FOLDER")
    return None


def _check_ending(path: str) -> None:
    from ldp_kmeans.server import results

    if not results.is_finished(path):
        raise KeyboardInterrupt
    if not results.load_model(path).users:
        raise OSError("the run has ended, and no report was counted")
