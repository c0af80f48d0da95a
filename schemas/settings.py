"""How a run's settings are stored."""

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.protocols.settings import Settings, Start
from ldp_kmeans.schemas.codec import ARRAY, BOOL, FLOAT, INT, TEXT, Many, Maybe, Record

DOMAIN = Record(
    Domain, columns=Many(TEXT), low=Many(FLOAT), high=Many(FLOAT), scale=TEXT, radius=Maybe(FLOAT)
)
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
)
