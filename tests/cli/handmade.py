"""Models with chosen centres, for tests that should not depend on what a protocol finds."""

from dataclasses import replace

import numpy as np

from ldp_kmeans import Domain, Model
from ldp_kmeans.protocols.guarantee import Guarantee
from ldp_kmeans.protocols.progress import QuestionRecord, RoundRecord

SQUARE = Domain.box({"a": (-10, 10), "b": (-10, 10)})


def model_with(centers, domain=SQUARE, **changes):
    k = len(centers)
    sizes = 1000 * np.arange(k, 0, -1)
    users = int(sizes.sum())
    question = QuestionRecord("offsets", "cell-sums", users, 2.0, 0.013)
    model = Model(
        domain=domain,
        objective="means",
        protocol="adaptive",
        guarantee=Guarantee(2.0, 0.0, "cohorts", True, "row"),
        users=users,
        cluster_ids=np.arange(k),
        centers=np.array(centers, float),
        sizes=sizes,
        size_errors=np.full(k, 120.0),
        errors=np.full(k, 0.02 * domain.distance_unit),
        confidence_radii=np.full(k, 0.04 * domain.distance_unit),
        radii=np.full(k, 0.1 * domain.distance_unit),
        rounds=(RoundRecord("settle", users, users, (question,)),),
        warnings=(),
    )
    return replace(model, **changes)
