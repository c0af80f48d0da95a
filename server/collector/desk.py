"""The collector's decisions, free of HTTP: what to hand out, and which reports to take."""

import contextlib
from collections import Counter
from dataclasses import dataclass, field, replace

from ldp_kmeans.schemas import reports as report_format
from ldp_kmeans.server import counts, feed_trouble
from ldp_kmeans.server.collector import rejections
from ldp_kmeans.server.collector.job import Job
from ldp_kmeans.server.collector.offer import Offer
from ldp_kmeans.server.collector.passes import PassChecker
from ldp_kmeans.server.collector.rejections import Rejection
from ldp_kmeans.server.collector.standing import Standing
from ldp_kmeans.server.collector.trouble import FAILURES
from ldp_kmeans.server.collector.watch import Watch
from ldp_kmeans.server.collector.writer import Writer

STORED = "stored"


@dataclass(frozen=True, eq=False)
class Desk:
    watch: Watch
    writer: Writer
    passes: PassChecker | None
    job: Job | None
    reports: Counter[str] = field(default_factory=Counter)  # by outcome
    rounds: Counter[int] = field(default_factory=Counter)  # requests for the round, by status

    def hand_out(self) -> Offer | Rejection:
        """A device that took a round which it could not answer in time would spend for nothing."""
        offer, closing = self.watch.sight
        if self.watch.is_blind or self.writer.out_of_order:
            return rejections.CANNOT_STORE
        return rejections.CLOSING if closing else offer

    async def take(self, message: bytes, authorization: bytes) -> Rejection | None:
        """None once the report is durable."""
        shown = self.passes and self.passes.check(authorization)
        if self.passes and not shown:
            return rejections.BAD_PASS
        report = report_format.decode(message)
        if report is None:
            return rejections.NOT_A_REPORT
        if shown and shown != (report["run"].hex(), int.from_bytes(report["ticket"])):
            return rejections.WRONG_PASS
        offer = self.watch.sight.offer
        objection = offer.objection(report)
        if objection is rejections.OTHER_RUN or objection is rejections.UNPUBLISHED:
            # Another collector may have seen a new round or run first, and handed it out.
            if not await self.watch.fresh():
                return rejections.CANNOT_STORE
            offer = self.watch.sight.offer
            objection = offer.objection(report)
        return objection or await self.writer.store(offer, message)

    def count(self, rejection: Rejection | None) -> None:
        self.reports[rejection.code if rejection else STORED] += 1

    def problems(self) -> list[str]:
        """Without paths or reasons, which go to the operator's terminal."""
        found = {
            "The run directory cannot be read.": self.watch.is_blind,
            "Reports cannot be stored.": self.writer.out_of_order,
            "The job that closes rounds keeps failing.": self.job and self.job.is_failing,
        }
        return [problem for problem, present in found.items() if present]

    def standing(self) -> Standing:
        """It reads files, so it is not for the event loop."""
        offer, closing = self.watch.sight
        run, series = offer.run, self.watch.series
        known = Standing(run, offer.state, closing, bool(self.passes), self.problems())
        with contextlib.suppress(*FAILURES):  # which `problems` tells of
            return replace(
                known,
                count=counts.last(run, offer.state).reports,
                counted_at=counts.kept_at(run),
                feed_is_failing=bool(feed_trouble.noted(run)),
                next_run_at=series.opens_at(run) if series and offer.finished else None,
            )
        return known
