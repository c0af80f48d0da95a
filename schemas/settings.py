"""How a run's settings are stored."""

from ldp_kmeans.protocols.public_sample import PublicSample
from ldp_kmeans.protocols.settings import Settings, Start
from ldp_kmeans.schemas.codec import ARRAY, BOOL, FLOAT, INT, TEXT, Field, Many, Maybe, Pair, Record
from ldp_kmeans.schemas.domain import DOMAIN

SETTINGS = Record(
    Settings,
    domain=DOMAIN,
    k=INT,
    epsilon=FLOAT,
    users=INT,
    objective=TEXT,
    protocol=TEXT,
    accounting=TEXT,
    delta=FLOAT,
    refine=INT,
    start=Maybe(
        Record(Start, centers=ARRAY, shares=Maybe(ARRAY), radii=Maybe(ARRAY), private=BOOL)
    ),
    seed=Maybe(INT),
    public_seed=INT,
    rounds=Field(INT, default=None),
    public=Field(Record(PublicSample, points=ARRAY, labels=Maybe(Many(TEXT))), default=None),
    wide_questions=Field(BOOL, default=False),
    central_epsilon=Field(FLOAT, default=None),
    central_delta=Field(FLOAT, default=None),
    calibrated=Field(BOOL, default=False),
    layout=Field(Many(Pair(TEXT, TEXT)), default=()),
    edition=Field(INT, default=1),
)
