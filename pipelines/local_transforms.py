"""The public transforms, with the shortcuts that a job in the launcher's own process can take."""

from collections.abc import Callable

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.pipelines.local import Link
from ldp_kmeans.protocols.progress import Progress
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.transforms.rounds import PrivateClusters, RunRound, SplitCohorts, WithSettings


class LinkedClusters(PrivateClusters):
    """Keeps waiting cohorts out of the runner's memory, and tells the launcher of each round."""

    def __init__(self, settings: Settings, unit: str, link: Link) -> None:
        super().__init__(settings, unit=unit)
        self._link = link

    def _split_cohorts(self) -> SplitCohorts:
        return _ParkCohorts(self._settings, self._link)

    def _run_round(self) -> RunRound:
        return _RunAndTell(self._settings, self._link)


class _Linked(WithSettings):
    def __init__(self, settings: Settings, link: Link) -> None:
        super().__init__(settings)
        self._link = link


class _ParkCohorts(_Linked, SplitCohorts):
    def _hand_on(self) -> Callable[[Block], Block]:
        return self._link.park


class _RunAndTell(_Linked, RunRound):
    def _listener(self) -> Callable[[Progress], None]:
        return self._link.tell
