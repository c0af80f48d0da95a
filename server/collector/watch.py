"""Following a run directory, so that no request has to touch it."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import NamedTuple

from ldp_kmeans import storage
from ldp_kmeans.server.collector import handover
from ldp_kmeans.server.collector.offer import Offer
from ldp_kmeans.server.collector.series import Series
from ldp_kmeans.server.collector.trouble import FAILURES, Trouble
from ldp_kmeans.server.run_directory import RunDirectory

LOCAL_SECONDS, REMOTE_SECONDS = 0.2, 0.8  # between two looks
_STALE_SECONDS = 30
_FRESH_SECONDS = 5  # the longest that a request waits for a look


class Sight(NamedTuple):
    offer: Offer
    closing: bool  # the handover has begun


class Watch:
    def __init__(self, run: RunDirectory, series: Series | None, warn: Callable[[str], None]):
        self.series, self._trouble = series, Trouble("the run cannot be read", warn)
        self._looked, self._next_look = time.monotonic(), asyncio.Event()
        self.sight = _look(series.resume(run) if series else run, None)

    @property
    def is_blind(self) -> bool:
        return self._trouble.active or time.monotonic() - self._looked > _STALE_SECONDS

    async def fresh(self) -> bool:
        """Waits for a look that begins after now, and says whether it succeeded."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._next_look.wait(), _FRESH_SECONDS)
            return not self.is_blind
        return False

    async def keep_looking(self) -> None:
        while True:
            offer = self.sight.offer
            await asyncio.sleep(
                REMOTE_SECONDS if storage.is_remote(offer.run.path) else LOCAL_SECONDS
            )
            this_look, self._next_look = self._next_look, asyncio.Event()
            try:
                self.sight = await asyncio.to_thread(self._look_on, offer)
                self._looked = time.monotonic()
                self._trouble.end()
            except FAILURES as error:
                self._trouble.begin(error)
            this_look.set()

    def _look_on(self, offer: Offer) -> Sight:
        if self.series and offer.finished and (following := self.series.after(offer.run)):
            return _look(following, None)
        return _look(offer.run, offer)


def _look(run: RunDirectory, before: Offer | None) -> Sight:
    if before is None:
        handover.announce(run)
    state = run.latest(before.state if before else None)
    # After its result, a one-round run can begin or cease to ask for the sake of windows.
    may_turn = state.progress.round is None and run.settings.protocol == "one-round"
    if before and state is before.state and not (may_turn and run.served(state) != before.document):
        offer = before
    else:
        offer = Offer.of(run, state)
    return Sight(offer, handover.has_begun(run, state.closed_rounds))
