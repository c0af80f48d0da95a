"""`stream`: an unbounded job that takes a run from round to round as its reports come in."""

import contextlib
import threading
from collections.abc import Callable

from apache_beam.options.pipeline_options import PipelineOptions

from ldp_kmeans.pipelines import runner
from ldp_kmeans.server.feeds import Feed
from ldp_kmeans.server.pace import Pace
from ldp_kmeans.server.results import Renderers
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.transforms.streaming.closing import CloseRounds
from ldp_kmeans.transforms.streaming.harvest import HarvestWindows
from ldp_kmeans.transforms.streaming.sources import WatchFeed, live_stream

_POLLS_PER_WINDOW = 5
_LONGEST_POLL = 5  # seconds; the DirectRunner gives up on a source that is silent for 30


def stream(
    run: RunDirectory,
    feed: Feed,
    pace: Pace,
    options: PipelineOptions,
    *,
    done: Callable[[], bool],
    renderers: Renderers | None = None,
) -> None:
    """Runs until `done`, which this thread calls after every poll, returns true.

    The `options` must be for streaming.
    """
    state = run.latest()
    run.publish(state, renderers)
    if done():
        return
    starts = feed.starts(run.seen_marks(state))
    interval = min(pace.window / _POLLS_PER_WINDOW, _LONGEST_POLL)
    stopped = threading.Event()
    with contextlib.ExitStack() as stack:
        if runner.is_local(options):
            source = stack.enter_context(live_stream(feed, starts, interval, stopped.is_set))
        else:
            source = WatchFeed(feed, starts, interval)
        pipeline = runner.new_pipeline(options)
        _ = (
            pipeline
            | "Reports" >> source
            | HarvestWindows(run, pace.window)
            | CloseRounds(run, pace, feed.compact, renderers)
        )
        stop = stopped.set if runner.is_local(options) else None
        runner.run(pipeline, options, done=done, stop=stop, every=interval)
