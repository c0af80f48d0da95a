"""How the adaptive protocol's state is stored between rounds."""

from ldp_kmeans.protocols.adaptive.cells import Cells
from ldp_kmeans.protocols.adaptive.far import Far
from ldp_kmeans.protocols.adaptive.grid import Grid
from ldp_kmeans.protocols.adaptive.hindsight import Heard
from ldp_kmeans.protocols.adaptive.protocol import Belief
from ldp_kmeans.protocols.adaptive.totals import Usable
from ldp_kmeans.schemas.codec import ARRAY, BOOL, FLOAT, Field, Many, Maybe, Record
from ldp_kmeans.schemas.questions import QUERY

CELLS = Record(
    Cells,
    "adaptive-cells",
    centers=ARRAY,
    variances=ARRAY,
    biases=ARRAY,
    credences=ARRAY,
    shares=ARRAY,
    share_variances=ARRAY,
    squares=ARRAY,
    doubts=ARRAY,
    shapes=ARRAY,
    outliers=ARRAY,
    outlier_squares=ARRAY,
)
_GRID = Record(
    Grid,
    "adaptive-grid",
    origin=ARRAY,
    axes=ARRAY,
    cuts=ARRAY,
    deviation=FLOAT,
    shares=ARRAY,
    precisions=ARRAY,
    skew=FLOAT,
)
_HEARD = Record(
    Heard, "adaptive-heard", query=QUERY, estimates=ARRAY, variance=FLOAT, own_variance=FLOAT
)

STATES = [
    Record(
        Belief,
        "adaptive",
        cells=CELLS,
        usable=Record(Usable, "adaptive-usable", part=FLOAT, variance=FLOAT),
        grid=Maybe(_GRID),
        surveying=BOOL,
        surveyed_radius=FLOAT,
        heard=Field(Maybe(Many(_HEARD)), default=None),
        far=Field(Maybe(Record(Far, "adaptive-far", share=FLOAT, error=FLOAT)), default=None),
    )
]
