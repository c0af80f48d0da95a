"""The protocols by name."""

from ldp_kmeans.protocols.protocol import Protocol
from ldp_kmeans.protocols.settings import Settings


def protocol_for(settings: Settings) -> Protocol:
    if settings.protocol == "adaptive":
        from ldp_kmeans.protocols.wide.choice import default_protocol

        return default_protocol(settings)
    if settings.protocol == "one-round":
        from ldp_kmeans.protocols.one_round import OneRound

        return OneRound(settings)
    from ldp_kmeans.protocols.paper import WeightedCenters

    if settings.refine:
        from ldp_kmeans.protocols.adaptive import Refined

        return Refined(settings, WeightedCenters)
    return WeightedCenters(settings)
