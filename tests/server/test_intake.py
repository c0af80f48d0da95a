import numpy as np
import pytest

from ldp_kmeans.schemas.reports import make_reports
from ldp_kmeans.server.intake import distinct


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_of_a_tickets_reports_the_same_one_counts_in_any_order(order):
    sent = make_reports("ab" * 8, 0, np.array([9, 0, 9, 2, 9]), np.array([5, 1, 3, 0, 4]))
    assert distinct(sent[order])[["ticket", "symbol"]].tolist() == [(0, 1), (2, 0), (9, 3)]
    assert not len(distinct(sent[:0]))
