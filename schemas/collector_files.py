"""The documents under RUN/collector/."""

from dataclasses import dataclass

from ldp_kmeans.schemas.codec import FLOAT, INT, Record
from ldp_kmeans.schemas.documents import Document


@dataclass(frozen=True)
class Heartbeat:
    """The job's latest word on the open round."""

    round: int
    reports: int  # that count, so far
    time: float  # in seconds since the epoch


@dataclass(frozen=True)
class Stamp:
    """When a step of the handover was taken."""

    time: float


HEARTBEAT = Document[Heartbeat]("heartbeat", Record(Heartbeat, round=INT, reports=INT, time=FLOAT))
STAMP = Document[Stamp]("stamp", Record(Stamp, time=FLOAT))
