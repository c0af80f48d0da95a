"""One of several runs that share their settings and go through their rounds side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ldp_kmeans.mechanisms.coins import derive_seed
from ldp_kmeans.mechanisms.oracle import Tally
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.guarantee import TooFewUsers
from ldp_kmeans.protocols.model import Model, model_of
from ldp_kmeans.protocols.progress import Progress, advance, begin
from ldp_kmeans.protocols.public_sample import PublicSample
from ldp_kmeans.protocols.settings import Settings

_WITHHELD = "Too few users reported for the central epsilon, so all centres are placeholders."


@dataclass(frozen=True, eq=False)
class KeyedProgress:
    name: str  # tells the run from those of other keys and windows; empty if there are none
    progress: Progress
    # It travels with the run, as a job's graph would hold a copy for every round.
    public: PublicSample | None = None

    @classmethod
    def begin(cls, settings: Settings, name: str) -> "KeyedProgress":
        return cls(name, begin(protocol_for(_own(settings, name))), settings.public)

    def advance(self, settings: Settings, tallies: Mapping[int, Tally]) -> "KeyedProgress":
        protocol = protocol_for(_own(replace(settings, public=self.public), self.name))
        return replace(self, progress=advance(protocol, self.progress, tallies))

    def model(self, settings: Settings, unit: str) -> Model:
        """A run with too few users for its promise gives nothing away, and spoils no other run."""
        settings = replace(settings, public=self.public)
        try:
            return model_of(_own(settings, self.name), self.progress, unit)
        except TooFewUsers:
            if not self.name:
                raise
        nobody = self.begin(settings, self.name)
        while nobody.progress.round:
            nobody = nobody.advance(settings, {})
        return replace(nobody.model(settings, unit), warnings=(_WITHHELD,))


def _own(settings: Settings, name: str) -> Settings:
    """With public randomness of its own, a run's errors are independent of the others'."""
    if not name:
        return settings
    return replace(settings, public_seed=derive_seed(settings.public_seed, name))
