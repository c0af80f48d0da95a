"""What a collector offers devices at one moment, and which reports answer it."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

from ldp_kmeans.schemas import reports as report_format
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.schemas.run_files import RunState
from ldp_kmeans.server import intake
from ldp_kmeans.server.collector import rejections
from ldp_kmeans.server.collector.rejections import Rejection
from ldp_kmeans.server.run_directory import RunDirectory


@dataclass(frozen=True, eq=False)
class Offer:
    run: RunDirectory
    state: RunState
    document: bytes = field(repr=False)
    etag: str
    index: int  # of the document's round; after a run's last round, the number of rounds
    finished: bool
    symbols: list[int] = field(repr=False)  # for each slot, how many; 0 where nobody is asked

    @classmethod
    def of(cls, run: RunDirectory, state: RunState) -> "Offer":
        document = run.served(state)
        published = Parameters.from_bytes(document)
        symbols = intake.symbols_by_slot(published.round)
        etag = f'"{hashlib.sha256(document).hexdigest()[:32]}"'
        index, finished = published.round.index, published.finished
        return cls(run, state, document, etag, index, finished, symbols.tolist())

    def objection(self, report: dict[str, Any]) -> Rejection | None:
        """What `intake.sift` would hold against a report, at a cost that suits a single one."""
        if report["version"] != report_format.VERSION:
            return rejections.NOT_A_REPORT
        if report["run"].hex() != self.run.run:
            return rejections.OTHER_RUN
        if 0 <= report["round"] < self.index:
            return rejections.LATE
        if report["round"] != self.index or self.finished:
            return rejections.UNPUBLISHED
        symbols = self.symbols[int.from_bytes(report["ticket"][:2])]
        if not symbols:
            return rejections.NOT_ASKED
        return None if 0 <= report["symbol"] < symbols else rejections.BAD_SYMBOL
