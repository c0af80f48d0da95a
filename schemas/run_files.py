"""The documents of a run directory."""

from dataclasses import dataclass

from ldp_kmeans.protocols.progress import Progress
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas import adaptive_state, summary_states
from ldp_kmeans.schemas.codec import INT, TEXT, Many, Maybe, OneOf, Pair, Record
from ldp_kmeans.schemas.documents import Document
from ldp_kmeans.schemas.outcomes import CLUSTERS, HISTORY
from ldp_kmeans.schemas.questions import ROUND
from ldp_kmeans.schemas.settings import SETTINGS


@dataclass(frozen=True, eq=False)
class RunHeader:
    run: str
    settings: Settings


@dataclass(frozen=True, eq=False)
class RunState:
    progress: Progress
    seen: tuple[str, ...] = ()  # marks of the report files and Kafka offsets that are dealt with
    uncounted: tuple[tuple[str, int], ...] = ()  # by reason, over all closed rounds

    @property
    def closed_rounds(self) -> int:
        return len(self.progress.history)


@dataclass(frozen=True)
class WindowSources:
    seen: tuple[str, ...]


_PROGRESS = Record(
    Progress,
    state=OneOf(*adaptive_state.STATES, *summary_states.STATES),
    history=HISTORY,
    round=Maybe(ROUND),
    clusters=Maybe(CLUSTERS),
)

HEADER = Document[RunHeader]("run", Record(RunHeader, run=TEXT, settings=SETTINGS), indent=2)
STATE = Document[RunState](
    "state", Record(RunState, progress=_PROGRESS, seen=Many(TEXT), uncounted=Many(Pair(TEXT, INT)))
)
SOURCES = Document[WindowSources]("sources", Record(WindowSources, seen=Many(TEXT)))
