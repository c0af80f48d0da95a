"""How a round's questions are published. Devices in the field read these, so none may change."""

from ldp_kmeans.mechanisms.cell_sums import CellSums
from ldp_kmeans.mechanisms.gaussian import GaussianSums
from ldp_kmeans.mechanisms.hadamard_sums import HadamardSums
from ldp_kmeans.mechanisms.histogram import Histogram
from ldp_kmeans.mechanisms.lsh import EuclideanLsh
from ldp_kmeans.protocols.adaptive.queries import Census, Offsets, Rings
from ldp_kmeans.protocols.one_round.queries import ConeCount, ConeSum, GridCell
from ldp_kmeans.protocols.paper import queries as paper
from ldp_kmeans.protocols.rounds import Question, Round
from ldp_kmeans.protocols.wide.queries import Projected
from ldp_kmeans.schemas.codec import ARRAY, FLOAT, INT, TEXT, Many, Maybe, OneOf, Pair, Record

ORACLE = OneOf(
    Record(Histogram, "histogram", epsilon=FLOAT, bins=INT, hash_bits=INT),
    Record(
        CellSums,
        "cell-sums",
        epsilon=FLOAT,
        cells=INT,
        dimension=INT,
        groups=INT,
        directions=INT,
        favoured=INT,
        tape_seed=INT,
    ),
    Record(
        HadamardSums,
        "hadamard-sums",
        epsilon=FLOAT,
        cells=INT,
        dimension=INT,
        groups=INT,
        directions=INT,
        favoured=INT,
        width=INT,
        rotation_seed=INT,
    ),
    Record(GaussianSums, "gaussian-sums", epsilon=FLOAT, delta=FLOAT, cells=INT, dimension=INT),
)

_LSH = Record(
    EuclideanLsh,
    "euclidean-lsh",
    projections=ARRAY,
    offsets=ARRAY,
    multipliers=ARRAY,
    value_bits=INT,
)
HASH_LIST = Record(paper.HashList, "hash-list", lsh=_LSH, values=ARRAY)
BOXES = Record(paper.Boxes, "boxes", listed=HASH_LIST, axes=ARRAY, middles=ARRAY, half_widths=ARRAY)
CANDIDATES = Record(paper.Candidates, "candidates", listed=HASH_LIST, centers=ARRAY, reach=FLOAT)

_OFFSETS = Record(Offsets, "offsets", centers=ARRAY, radii=ARRAY)
_RINGS = Record(Rings, "rings", centers=ARRAY, radii=ARRAY, edges=ARRAY)

QUERY = OneOf(
    _OFFSETS,
    _RINGS,
    Record(Projected, "projected", axes=ARRAY, inner=OneOf(_OFFSETS, _RINGS)),
    Record(
        Census,
        "census",
        centers=ARRAY,
        radii=ARRAY,
        edges=ARRAY,
        origin=ARRAY,
        axes=ARRAY,
        cuts=ARRAY,
    ),
    Record(GridCell, "grid-cell", half_widths=ARRAY, divisions=ARRAY),
    Record(ConeCount, "origin-cone-count", directions=ARRAY),
    Record(ConeSum, "origin-cone-sum", directions=ARRAY),
    Record(paper.HashValue, "hash-value", lsh=_LSH),
    Record(
        paper.AxisInterval,
        "axis-interval",
        listed=HASH_LIST,
        axis=ARRAY,
        length=FLOAT,
        intervals=INT,
    ),
    Record(paper.BoxOffset, "box-offset", boxes=BOXES, scales=ARRAY),
    Record(paper.BoxCount, "box-count", boxes=BOXES),
    Record(paper.Creation, "creation", candidates=CANDIDATES),
    Record(
        paper.Assignment,
        "assignment",
        outputs=Many(CANDIDATES),
        repetitions=INT,
        stride=INT,
        kept=Maybe(ARRAY),
    ),
)

QUESTION = Record(Question, name=TEXT, slots=Pair(INT, INT), seed=INT, query=QUERY, oracle=ORACLE)
ROUND = Record(Round, index=INT, name=TEXT, questions=Many(QUESTION))
