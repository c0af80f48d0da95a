"""Following a submitted job until it ends, and ending it when its launcher has to go."""

import contextlib
import logging
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import grpc
from apache_beam.runners.runner import PipelineState

from ldp_kmeans.pipelines import failures
from ldp_kmeans.pipelines.flink import Flink

_STOP_SECONDS = 60
_CLOSE_SECONDS = 5
_log = logging.getLogger(__name__)


class FlinkJob:
    """The job that is about to be submitted under `name`. Beam does not tell Flink's id for it."""

    def __init__(self, cluster: Flink, name: str) -> None:
        self._cluster, self._name = cluster, name
        self._namesakes = cluster.active_jobs(name)
        self._told: set[int] = set()
        self._has_appeared = False

    def watch(self) -> None:
        """Flink restarts a failed job without a word, and a stream for ever."""
        found: dict[int, str] = {}
        with contextlib.suppress(failures.ClusterUnavailable):
            for job in self._ids():
                found |= self._cluster.failures(job)
        for moment in sorted(found.keys() - self._told):
            self._told.add(moment)
            if error := failures.lasting(found[moment]):
                raise error
            _log.warning("the job on Flink met a failure: %s", failures.root_cause(found[moment]))

    def cancel(self, result: Any) -> None:
        """Beam's own cancel only stops the job server from watching; the job would run on."""
        give_up = time.monotonic() + _STOP_SECONDS
        try:
            # The job server may still be uploading it.
            while not (self._ids() or self._has_appeared or _has_ended(result)):
                if time.monotonic() > give_up:
                    raise failures.ClusterUnavailable
                time.sleep(0.5)
            for job in self._ids():
                self._cluster.cancel(job)
        except failures.ClusterUnavailable:
            _log.warning("Flink did not cancel the job %s; see that it has ended", self._name)

    def _ids(self) -> set[str]:
        ids = self._cluster.active_jobs(self._name) - self._namesakes
        self._has_appeared |= bool(ids)
        return ids


def _has_ended(result: Any) -> bool:
    try:
        return bool(PipelineState.is_terminal(result.state))
    except grpc.RpcError:
        return True


def wait_for(result: Any) -> None:
    try:
        state = result.wait_until_finish()
    except RuntimeError:
        # Beam raises the innermost cause alone. The job server has sent the whole traceback too.
        told = (sent.message_response.message_text for sent in getattr(result, "_messages", ()))
        if known := failures.lasting("\n".join(told)):
            raise known from None
        raise
    if state != "DONE":
        raise failures.JobFailed(f"the job ended in state {state}")


def follow(result: Any, done: Callable[[], bool], stop: Callable[[], None], every: float) -> None:
    """Returns when the job has ended well, or is `done` and was stopped.

    Only a blocking wait brings a job's failure to light, so that waits in a thread.
    """
    errors: list[Exception] = []
    ended = threading.Event()

    def wait() -> None:
        try:
            wait_for(result)
        except Exception as error:
            errors.append(error)
        ended.set()
        _read_to_the_end(result)

    waiting = threading.Thread(target=wait, daemon=True)
    waiting.start()
    try:
        with sigterm_as_interrupt():
            while not ended.wait(every) and not done():
                pass
        if errors:
            raise errors[0]
    finally:
        # After an error too: the job server may be gone, and the job still running.
        if errors or not ended.is_set():
            with contextlib.suppress(grpc.RpcError):
                stop()
            ended.wait(_STOP_SECONDS)
        waiting.join(_CLOSE_SECONDS)


def _read_to_the_end(result: Any) -> None:
    """Beam leaves its stream of job states open, and gRPC can deadlock on one as Python exits."""
    with contextlib.suppress(grpc.RpcError):
        deque(getattr(result, "_state_stream", ()), maxlen=0)


@contextlib.contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """Schedulers stop a launcher with SIGTERM, which would otherwise leave its work running."""
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
