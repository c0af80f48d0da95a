"""`stream`: an unbounded job that takes a run from round to round as its reports come in."""

import contextlib
import threading
from collections.abc import Callable

from apache_beam.options.pipeline_options import PipelineOptions

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.pipelines import runner
from ldp_kmeans.pipelines.failures import JobFailed
from ldp_kmeans.server import feed_trouble
from ldp_kmeans.server.feeds import Bookmark, Feed, FolderFeed
from ldp_kmeans.server.pace import Pace
from ldp_kmeans.server.results import Renderers
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.transforms.streaming.closing import CloseRounds
from ldp_kmeans.transforms.streaming.harvest import HarvestWindows
from ldp_kmeans.transforms.streaming.sources import WatchFeed, live_stream


def stream(
    run: RunDirectory,
    feed: Feed,
    pace: Pace,
    options: PipelineOptions,
    *,
    until_finished: bool,
    look: Callable[[], None] = lambda: None,
    renderers: Renderers | None = None,
) -> bool:
    """Returns True when the run has finished with reports counted, or False if only submitted.

    A one-round run goes on with its windows, unless `until_finished`. This thread calls `look`
    now and then, and last at the end. The `options` must be for streaming.
    """
    if runner.is_local(options) and runner.only_submits(options):
        raise InputError("a local stream runs in this process, so it cannot be only submitted")
    ends = until_finished or run.settings.protocol != "one-round"
    state = run.latest()
    run.keep_open_for_windows(not ends)
    run.publish(state, renderers)
    feed_trouble.note(run, "")

    def done() -> bool:
        nonlocal state
        state = run.latest(state)
        finished = ends and state.progress.round is None and run.is_published(state)
        look()
        return finished

    if not done():
        _run_job(run, feed, pace, options, done, renderers)
        if runner.only_submits(options):
            return False
        if not done():
            raise JobFailed("the job ended before its run did; start it again, and it will go on")
    if not state.progress.has_reports:
        where = feed.folder if isinstance(feed, FolderFeed) else "the topic"
        raise JobFailed(
            "every round closed without one report, so the centres mean nothing; see that devices "
            f"deliver to {where}, and open another run"
        )
    return True


def _run_job(
    run: RunDirectory,
    feed: Feed,
    pace: Pace,
    options: PipelineOptions,
    done: Callable[[], bool],
    renderers: Renderers | None,
) -> None:
    start = Bookmark(feed.start(run.seen_marks(run.latest())))
    runner.check_cluster(options, reads=run.file("run.json"), writes=run.path)
    is_local = runner.is_local(options)
    with contextlib.ExitStack() as stack:
        source, stop = WatchFeed(feed, start, pace.window), None
        if is_local:
            stopped = threading.Event()
            source = stack.enter_context(live_stream(feed, start, pace.window, stopped))
            stop = stopped.set
        pipeline = runner.new_pipeline(options)
        _ = (
            pipeline
            | "Reports" >> source
            | HarvestWindows(run, pace.window, in_order=is_local)
            | CloseRounds(run, pace, feed.compact, renderers)
        )
        runner.run(pipeline, options, done=done, stop=stop)
