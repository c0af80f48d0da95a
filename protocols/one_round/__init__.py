"""The non-interactive protocol: all questions are published at once. See one-round.md."""

from ldp_kmeans.protocols.one_round.protocol import OneRound

__all__ = ["OneRound"]
