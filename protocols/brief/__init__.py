"""The adaptive protocol in few rounds. See docs/operators/fleets.md."""

from ldp_kmeans.protocols.brief.protocol import Brief, within_rounds

__all__ = ["Brief", "within_rounds"]
