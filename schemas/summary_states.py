"""How the states of weighted-centers and one-round are stored. Both end on a weighted summary."""

from ldp_kmeans.protocols.one_round.protocol import OneRoundState
from ldp_kmeans.protocols.paper import centers_procedure as procedure
from ldp_kmeans.protocols.paper.summary import Summary
from ldp_kmeans.protocols.paper.weighted_centers import WeightedCentersState
from ldp_kmeans.schemas.codec import ARRAY, FLOAT, Many, Maybe, OneOf, Record
from ldp_kmeans.schemas.questions import BOXES, CANDIDATES, HASH_LIST

_SUMMARY = Record(
    Summary,
    "summary",
    points=ARRAY,
    shares=ARRAY,
    share_variances=ARRAY,
    errors=ARRAY,
    blurs=ARRAY,
)
_PROCEDURE = OneOf(
    Record(procedure.Hashing, "centers-procedure-hashing", radius=FLOAT, listed=HASH_LIST),
    Record(
        procedure.Boxing, "centers-procedure-boxing", radius=FLOAT, listed=HASH_LIST, axes=ARRAY
    ),
    Record(
        procedure.Averaging, "centers-procedure-averaging", radius=FLOAT, boxes=BOXES, length=FLOAT
    ),
    *(
        Record(cls, kind, radius=FLOAT, candidates=CANDIDATES, errors=ARRAY)
        for cls, kind in (
            (procedure.Checking, "centers-procedure-checking"),
            (procedure.Output, "centers-procedure-output"),
        )
    ),
)

STATES = [
    Record(
        WeightedCentersState,
        "weighted-centers",
        procedures=Many(_PROCEDURE),
        kept=Maybe(ARRAY),
        summary=Maybe(_SUMMARY),
    ),
    Record(OneRoundState, "one-round", summary=_SUMMARY),
]
