"""How what a run found is stored in JSON documents."""

from ldp_kmeans.mechanisms.accountant import CentralGuarantee
from ldp_kmeans.protocols.guarantee import Guarantee
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.participation import Participation
from ldp_kmeans.protocols.progress import QuestionRecord, RoundRecord
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.schemas.codec import ARRAY, BOOL, FLOAT, INT, TEXT, Field, Many, Maybe, Record
from ldp_kmeans.schemas.domain import DOMAIN

_QUESTION = Record(QuestionRecord, name=TEXT, oracle=TEXT, users=INT, epsilon=FLOAT, noise=FLOAT)
HISTORY = Many(Record(RoundRecord, name=TEXT, users=INT, new_users=INT, questions=Many(_QUESTION)))
CLUSTERS = Record(
    Clusters,
    centers=ARRAY,
    shares=ARRAY,
    share_errors=ARRAY,
    errors=ARRAY,
    radii=ARRAY,
    far_share=Field(FLOAT, default=None),
    far_share_error=Field(FLOAT, default=None),
    missed=Field(BOOL, default=False),
)
CENTRAL = Record(CentralGuarantee, epsilon=FLOAT, delta=FLOAT)
GUARANTEE = Record(
    Guarantee,
    epsilon=FLOAT,
    delta=FLOAT,
    accounting=TEXT,
    private=BOOL,
    unit=TEXT,
    central=Field(CENTRAL, default=None),
)
PARTICIPATION = Record(
    Participation, expected_reports=Many(INT), reports=Many(INT), p_value=Maybe(FLOAT)
)
MODEL = Record(
    Model,
    domain=DOMAIN,
    objective=TEXT,
    protocol=TEXT,
    guarantee=GUARANTEE,
    users=INT,
    cluster_ids=ARRAY,
    centers=ARRAY,
    sizes=ARRAY,
    size_errors=ARRAY,
    errors=ARRAY,
    confidence_radii=ARRAY,
    radii=ARRAY,
    rounds=HISTORY,
    warnings=Many(TEXT),
    far_share=Field(FLOAT, default=None),
    far_share_error=Field(FLOAT, default=None),
    examples=Field(Many(Many(TEXT)), default=()),
    participation=Field(PARTICIPATION, default=None),
)
