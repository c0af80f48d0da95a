"""How a domain is stored and published."""

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.schemas.codec import FLOAT, TEXT, Field, Many, Maybe, Record

DOMAIN = Record(
    Domain,
    columns=Many(TEXT),
    low=Many(FLOAT),
    high=Many(FLOAT),
    scale=TEXT,
    radius=Maybe(FLOAT),
    metric=Field(TEXT, default="euclidean"),
)
