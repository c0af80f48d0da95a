"""Which form of the default protocol a run takes. It follows from public settings alone."""

from ldp_kmeans.protocols.brief import within_rounds
from ldp_kmeans.protocols.protocol import Protocol
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.protocols.wide.informed import Informed
from ldp_kmeans.protocols.wide.protocol import Wide

LEAST_DIMENSION = 64  # from here lengths and distances concentrate, which `Wide` relies on


def is_wide(settings: Settings) -> bool:
    """Runs that version 0.1 opened keep their plan of rounds."""
    return settings.dimension >= LEAST_DIMENSION and settings.edition > 1


def default_protocol(settings: Settings) -> Protocol:
    if is_wide(settings):
        return Wide(settings)
    plain = within_rounds(settings)
    # A vote needs a later round to act on it, and earlier centres are a better start than any.
    if settings.public and not settings.start and len(plain.schedule()) > 2:
        return Informed(settings)
    return plain
