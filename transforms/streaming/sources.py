"""A feed as an unbounded PCollection of polls, stamped with the time they were made.

Every window gets a poll, if only an empty one, so that deadlines pass when nothing comes.
"""

import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from typing import Any

import apache_beam as beam
import grpc
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.portability.api import beam_interactive_api_pb2_grpc as interactive
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Duration, Timestamp

from ldp_kmeans.server.feeds import Bookmark, Feed, Poll, Reading

_Event = beam_runner_api_pb2.TestStreamPayload.Event
_POLLS_PER_WINDOW = 5
_LONGEST_PAUSE = 5  # seconds
_HEARTBEAT_SECONDS = 5.0  # the DirectRunner gives up on a source that is silent for 30


class WatchFeed(beam.PTransform):
    """For Flink and Dataflow: a splittable DoFn, whose bookmark is part of each checkpoint."""

    def __init__(self, feed: Feed, start: Bookmark, window: float) -> None:
        super().__init__()
        self._feed, self._start, self._window = feed, start, window

    def expand(self, pipeline: Any) -> beam.PCollection:
        start = pipeline | "Start" >> beam.Create([self._start]).with_output_types(Any)
        return start | "Poll" >> beam.ParDo(_KeepPolling(self._feed, self._window))


@contextmanager
def live_stream(
    feed: Feed, start: Bookmark, window: float, stopped: threading.Event
) -> Iterator[beam.PTransform]:
    """For the DirectRunner, which cannot run an endless splittable DoFn.

    Its one live source is the event service of interactive Beam, so this serves the feed through
    that, on a socket that only this user can reach. The polls come in order, with no watermark.
    """
    service = _Events(feed, start, window, stopped)
    server = grpc.server(ThreadPoolExecutor(1), options=[("grpc.max_send_message_length", -1)])
    interactive.add_TestStreamServiceServicer_to_server(service, server)
    with tempfile.TemporaryDirectory() as private:
        endpoint = f"unix:{private}/events" if os.name == "posix" else "127.0.0.1:0"
        port = server.add_insecure_port(endpoint)
        server.start()
        try:
            yield TestStream(coder=service.coder, endpoint=endpoint.replace("1:0", f"1:{port}"))
        finally:
            server.stop(None).wait()
    if service.failure:
        raise service.failure


class _Events(interactive.TestStreamServiceServicer):
    coder = beam.coders.FastPrimitivesCoder()

    def __init__(
        self, feed: Feed, start: Bookmark, window: float, stopped: threading.Event
    ) -> None:
        self._feed, self._bookmark = feed, start
        self._window, self._stopped = window, stopped
        self._sent = 0.0  # when the runner last heard from here
        self.failure: Exception | None = None

    def Events(self, request: Any, context: Any) -> Iterator[Any]:
        try:
            with closing(self._feed), ThreadPoolExecutor(1) as reader:
                yield from self._events(reader, context.is_active)
        except Exception as error:  # ends the stream in good order; the launcher raises it
            self.failure = error

    def _events(self, reader: ThreadPoolExecutor, is_active: Callable[[], bool]) -> Iterator[Any]:
        """An event costs the runner dearly, so empty polls go as one, at their window's end."""
        idle, before = Reading(), time.time()
        while is_active() and not self._stopped.is_set():
            polling = reader.submit(self._bookmark.poll, self._feed)
            while not wait([polling], _HEARTBEAT_SECONDS).done:
                yield self._event()
            (self._bookmark, found), now = polling.result(), max(time.time(), before)
            if now // self._window > before // self._window:
                yield self._event((Poll(reading=idle), before), (Poll(), now))
                idle = Reading()
            if found.deliveries or found.trouble is not None:
                # The runner's end of the socket takes at most 4 MB at a time.
                yield from (self._event((part, now)) for part in found.split())
            else:
                idle += found.reading
            if time.monotonic() > self._sent + _HEARTBEAT_SECONDS:
                yield self._event()
            before = now
            self._stopped.wait(_pause(found, self._window))

    def _event(self, *polls: tuple[Poll, float]) -> Any:
        self._sent = time.monotonic()
        # This service, unlike TestStream's own encoding, counts microseconds.
        elements = [
            {"encoded_element": self.coder.encode(poll), "timestamp": int(moment * 1e6)}
            for poll, moment in polls
        ]
        if not elements:
            return _Event(watermark_event={"new_watermark": 0, "tag": "None"})
        return _Event(element_event={"elements": elements, "tag": "None"})


def _pause(found: Poll, window: float) -> float:
    return 0 if found.reading.lags else min(window / _POLLS_PER_WINDOW, _LONGEST_PAUSE)


def _now() -> Timestamp:
    """In whole milliseconds, as runners keep time."""
    return Timestamp(micros=time.time_ns() // 1_000_000 * 1000)


class _Cursor(beam.io.iobase.RestrictionTracker):
    """The restriction is a bookmark, and whether this reader has handed it on."""

    def __init__(self, restriction: tuple[Any, bool]) -> None:
        self._bookmark, self._handed_on = restriction

    def current_restriction(self) -> tuple[Any, bool]:
        return self._bookmark, self._handed_on

    def try_claim(self, bookmark: Any) -> bool:
        if not self._handed_on:
            self._bookmark = bookmark
        return not self._handed_on

    def try_split(self, fraction_of_remainder: float) -> Any:
        if fraction_of_remainder or self._handed_on:
            return None
        self._handed_on = True
        return (self._bookmark, True), (self._bookmark, False)

    def check_done(self) -> None:
        if not self._handed_on:
            raise ValueError("a feed has no end, so its reader must hand the bookmark on")

    def is_bounded(self) -> bool:
        return False

    def current_progress(self) -> Any:
        return beam.io.iobase.RestrictionProgress(completed=0, remaining=1)


class _Cursors(beam.RestrictionProvider):
    def initial_restriction(self, start: Any) -> tuple[Any, bool]:
        return start, False

    def create_tracker(self, restriction: tuple[Any, bool]) -> _Cursor:
        return _Cursor(restriction)

    def restriction_size(self, start: Any, restriction: Any) -> int:
        return 1


_CURSOR = beam.DoFn.RestrictionParam(_Cursors())
_WATERMARK = beam.DoFn.WatermarkEstimatorParam(ManualWatermarkEstimator.default_provider())


class _KeepPolling(beam.DoFn):
    def __init__(self, feed: Feed, window: float) -> None:
        self._feed, self._window = feed, window

    @beam.DoFn.unbounded_per_element()
    def process(
        self, start: Any, cursor: Any = _CURSOR, watermark: Any = _WATERMARK
    ) -> Iterator[Any]:
        bookmark, found = cursor.current_restriction()[0].poll(self._feed)
        if not cursor.try_claim(bookmark):
            return
        # After a restore the reader may be on a machine whose clock is behind.
        now = max(_now(), watermark.current_watermark() or 0)
        for part in found.split():
            yield TimestampedValue(part, now)
        watermark.set_watermark(now)
        cursor.defer_remainder(Duration(seconds=_pause(found, self._window)))

    def teardown(self) -> None:
        self._feed.close()
