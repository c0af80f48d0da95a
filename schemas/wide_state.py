"""How the states of protocols/wide are stored between rounds."""

from ldp_kmeans.protocols.adaptive.totals import Usable
from ldp_kmeans.protocols.wide.cells import WideCells
from ldp_kmeans.protocols.wide.informed import Verdict
from ldp_kmeans.protocols.wide.protocol import WideBelief
from ldp_kmeans.protocols.wide.spectrum import Spectrum
from ldp_kmeans.protocols.wide.subspace import Subspace
from ldp_kmeans.schemas import adaptive_state, summary_states
from ldp_kmeans.schemas.codec import ARRAY, BOOL, FLOAT, Many, Maybe, OneOf, Record
from ldp_kmeans.schemas.outcomes import CLUSTERS

_CELLS = Record(
    WideCells,
    centers=ARRAY,
    variances=ARRAY,
    anchors=ARRAY,
    anchor_squares=ARRAY,
    means=ARRAY,
    noises=ARRAY,
    weights=ARRAY,
    readings=ARRAY,
    shares=ARRAY,
    share_variances=ARRAY,
    squares=ARRAY,
    doubts=ARRAY,
    widths=ARRAY,
    strays=ARRAY,
    stray_variances=ARRAY,
)

STATES = [
    Record(
        WideBelief,
        "wide",
        cells=_CELLS,
        usable=Record(Usable, part=FLOAT, variance=FLOAT),
        subspace=Maybe(Record(Subspace, axes=ARRAY, found=_CELLS)),
        offered=Maybe(_CELLS),
        spectrum=Maybe(Record(Spectrum, bands=Many(ARRAY), sizes=ARRAY, tilts=ARRAY)),
    ),
    Record(
        Verdict,
        "informed",
        borne_out=BOOL,
        inner=OneOf(*adaptive_state.STATES, *summary_states.STATES),
        public=CLUSTERS,
    ),
]
