"""The documents of a run directory."""

import math
from dataclasses import dataclass, field

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.probes import Probe
from ldp_kmeans.protocols.progress import Progress
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas import adaptive_state, summary_states, wide_state
from ldp_kmeans.schemas.codec import (
    ARRAY,
    BOOL,
    FLOAT,
    INT,
    TEXT,
    Field,
    Many,
    Maybe,
    OneOf,
    Pair,
    Record,
)
from ldp_kmeans.schemas.documents import Document
from ldp_kmeans.schemas.outcomes import CLUSTERS, HISTORY, MODEL
from ldp_kmeans.schemas.questions import QUERY, ROUND
from ldp_kmeans.schemas.settings import SETTINGS


def check_period(period: float | None) -> None:
    if period is not None and not 0 < period < math.inf:
        raise InputError("the period must be a finite time above 0")


@dataclass(frozen=True)
class Attendance:
    """How a fleet's devices come and go."""

    turnout: float | None = None  # the chance of being seen during a round
    period: float | None = None  # seconds in which the fleet goes through one whole cycle

    def __post_init__(self) -> None:
        if self.turnout is not None and not 0 < self.turnout <= 1:
            raise InputError("the turnout is a chance: above 0, and at most 1")
        check_period(self.period)


@dataclass(frozen=True, eq=False)
class Lineage:
    """All that a run needs of those before it, whose folders can then be deleted."""

    after: str  # the id of the run before
    opened: str  # this run's date, in UTC
    compared_with: str  # the id of the latest run that found clusters
    model: Model  # of that run
    unused_id: int  # no cluster has had this id or a higher one
    seen: tuple[str, ...]  # how far a Kafka topic, which runs may share, has been read
    older: tuple[Model, ...]  # the last results that had a cluster which has since vanished


@dataclass(frozen=True, eq=False)
class RunHeader:
    run: str
    settings: Settings
    attendance: Attendance = Attendance()
    lineage: Lineage | None = None


@dataclass(frozen=True, eq=False)
class RunState:
    progress: Progress
    seen: tuple[str, ...] = ()  # marks of the report files and Kafka offsets that are dealt with
    uncounted: tuple[tuple[str, int], ...] = ()  # by reason, over all closed rounds
    probes: tuple[Probe, ...] = ()
    ticket_files: tuple[str, ...] = ()  # see server/answered.py

    @property
    def closed_rounds(self) -> int:
        return len(self.progress.history)


@dataclass(frozen=True)
class Count:
    """What has come since a round closed, as far as it has been read."""

    closed_rounds: int
    reports: int = 0  # that count in the open round
    uncounted: tuple[tuple[str, int], ...] = ()  # by reason
    quota_met_at: float | None = None


@dataclass(frozen=True)
class WindowSources:
    seen: tuple[str, ...]


@dataclass(frozen=True)
class PlayedDevices:
    """Stands in for the secrets that real devices keep to themselves."""

    secret: str = field(repr=False)  # a whole number, too long for JSON's
    mixed_tickets: bool  # the first release began to answer the run


@dataclass(frozen=True, eq=False)
class Tickets:
    tickets: np.ndarray


_PROGRESS = Record(
    Progress,
    state=OneOf(*adaptive_state.STATES, *summary_states.STATES, *wide_state.STATES),
    history=HISTORY,
    round=Maybe(ROUND),
    clusters=Maybe(CLUSTERS),
)

_HEADER = Record(
    RunHeader,
    run=TEXT,
    settings=SETTINGS,
    attendance=Field(
        Record(Attendance, turnout=Maybe(FLOAT), period=Maybe(FLOAT)), default=Attendance()
    ),
    lineage=Field(
        Record(
            Lineage,
            after=TEXT,
            opened=TEXT,
            compared_with=TEXT,
            model=MODEL,
            unused_id=INT,
            seen=Many(TEXT),
            older=Many(MODEL),
        ),
        default=None,
    ),
)
_UNCOUNTED = Many(Pair(TEXT, INT))
_COUNT = Record(
    Count, closed_rounds=INT, reports=INT, uncounted=_UNCOUNTED, quota_met_at=Maybe(FLOAT)
)
_STATE = Record(
    RunState,
    progress=_PROGRESS,
    seen=Many(TEXT),
    uncounted=_UNCOUNTED,
    probes=Field(Many(Record(Probe, query=QUERY, counts=Many(ARRAY))), default=()),
    ticket_files=Field(Many(TEXT), default=()),
)

HEADER = Document[RunHeader]("run", _HEADER, indent=2)
STATE = Document[RunState]("state", _STATE)
COUNT = Document[Count]("count", _COUNT)
SOURCES = Document[WindowSources]("sources", Record(WindowSources, seen=Many(TEXT)))
PLAYED_DEVICES = Document[PlayedDevices](
    "played-devices", Record(PlayedDevices, secret=TEXT, mixed_tickets=BOOL)
)
TICKETS = Document[Tickets]("tickets", Record(Tickets, tickets=ARRAY))
