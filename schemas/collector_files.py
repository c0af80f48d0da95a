"""The documents under RUN/collector/."""

from dataclasses import dataclass

from ldp_kmeans.schemas.codec import FLOAT, Record
from ldp_kmeans.schemas.documents import Document


@dataclass(frozen=True)
class Stamp:
    """When a step of the handover was taken."""

    time: float


STAMP = Document[Stamp]("stamp", Record(Stamp, time=FLOAT))
