"""The process that closes a run's rounds, kept alive for as long as the collector lives."""

import asyncio
import contextlib
import os
import signal
import time
from collections.abc import Callable, Sequence

from ldp_kmeans.server import results

STOP_SECONDS = 70  # a job on a cluster is cancelled first, which may take a minute
_STEADY_SECONDS = 60  # a job that lived this long did not fail for the reason of the one before
_FAILING_AFTER = 3
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0


class Job:
    """Runs `command(run's path)`, again after each failure.

    The process gets a pipe as its standard input, and must end when that closes. It closes when
    the collector ends, even by SIGKILL, so no job is left behind.
    """

    def __init__(
        self, command: Callable[[str], Sequence[str]], warn: Callable[[str], None]
    ) -> None:
        self._command, self._warn = command, warn
        self._started, self._failures_in_a_row = time.monotonic(), 0
        self.failures, self.is_running = 0, False

    @property
    def is_failing(self) -> bool:
        steady = time.monotonic() - self._started > _STEADY_SECONDS
        return self._failures_in_a_row >= _FAILING_AFTER and not steady

    async def see_through(self, path: str) -> None:
        """Returns when the run has its result, or the job has only been submitted to a cluster.

        Cancelling this stops the job.
        """
        while not await _has_result(path):
            problem = await self._run_once(path)
            if not problem or await _has_result(path):
                break
            if time.monotonic() - self._started > _STEADY_SECONDS:
                self._failures_in_a_row = 0
            pause = min(_FIRST_PAUSE * 2 ** min(self._failures_in_a_row, 10), _LONGEST_PAUSE)
            self._started = time.monotonic()
            self._failures_in_a_row += 1
            self.failures += 1
            self._warn(f"the job that closes rounds {problem}; it starts again in {pause:g} s")
            await asyncio.sleep(pause)
        self._failures_in_a_row = 0

    async def _run_once(self, path: str) -> str:
        self._started = time.monotonic()
        try:
            # In a session of its own, so that a terminal's Ctrl-C reaches it once, through us.
            process = await asyncio.create_subprocess_exec(
                *self._command(path), stdin=asyncio.subprocess.PIPE, start_new_session=True
            )
        except OSError as error:
            return f"could not be started ({error})"
        self.is_running = True
        try:
            status = await process.wait()
        finally:
            await _stop(process)
            self.is_running = False
        return f"ended with status {status}" if status else ""


async def _has_result(path: str) -> bool:
    try:
        return await asyncio.to_thread(results.is_finished, path)
    except OSError:
        return False


async def _stop(process: asyncio.subprocess.Process) -> None:
    if process.stdin:
        process.stdin.close()
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(process.wait(), STOP_SECONDS)
    # Its whole group: a job that was killed may have left helpers, such as Flink's job server.
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    await process.wait()
