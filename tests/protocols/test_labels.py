import numpy as np
import pytest

from ldp_kmeans import Domain, Settings
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.labels import NO_CLUSTER, label_rows, total_cost
from ldp_kmeans.protocols.model import model_of


def test_under_cosine_only_a_rows_direction_is_labelled_and_scored():
    rows = np.tile([[30.0, 40.0], [0, -0.001]], (2000, 1))
    settings = Settings(domain=Domain.sphere("ab"), k=2, epsilon=8, users=len(rows), seed=0)
    finished = run_on_points(protocol_for(settings), settings.domain.embed(rows).points)
    model = model_of(settings, finished)
    asked = np.array([[3e9, 4e9], [0, -7], [0, 0]])
    labels = label_rows(model, asked)
    assert model.centers[labels[:2]] == pytest.approx(np.array([[0.6, 0.8], [0, -1]]), abs=0.02)
    assert labels[2] == NO_CLUSTER
    assert total_cost(model, asked) == pytest.approx((0, 2), abs=0.001)
