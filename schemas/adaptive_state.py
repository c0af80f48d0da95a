"""How the adaptive protocol's state is stored between rounds."""

from ldp_kmeans.protocols.adaptive.cells import Cells
from ldp_kmeans.protocols.adaptive.grid import Grid
from ldp_kmeans.protocols.adaptive.protocol import Belief
from ldp_kmeans.protocols.adaptive.totals import Usable
from ldp_kmeans.schemas.codec import ARRAY, BOOL, FLOAT, Maybe, Record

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

STATES = [
    Record(
        Belief,
        "adaptive",
        cells=CELLS,
        usable=Record(Usable, "adaptive-usable", part=FLOAT, variance=FLOAT),
        grid=Maybe(_GRID),
        surveying=BOOL,
        surveyed_radius=FLOAT,
    )
]
