import math

import pytest

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.server.pace import Pace, RoundClock

PUBLISHED = 1_800_000_000.1


@pytest.mark.parametrize(
    ("deadline", "period", "quota_met_after", "due_after"),
    [
        (math.inf, None, None, math.inf),
        (math.inf, None, 7, 7),
        (60, None, None, 60),
        (60, None, 90, 60),
        (math.inf, 100, None, math.inf),
        (math.inf, 100, -5, 100),
        (math.inf, 100, 7, 100),
        (math.inf, 100, 140, 200),
        (60, 100, None, 100),
        (250, 100, None, 300),
        (0.3, 0.1, None, 0.3),
    ],
)
def test_a_round_is_due_at_the_end_of_the_cycle_in_which_it_ripens(
    deadline, period, quota_met_after, due_after
):
    met_at = None if quota_met_after is None else PUBLISHED + quota_met_after
    due = RoundClock(PUBLISHED, 10, deadline, period).due_at(met_at)
    assert due - PUBLISHED == pytest.approx(due_after, abs=1e-3)


def test_the_quota_allows_for_a_cohorts_random_size():
    assert Pace(quota=0.5).enough(10_000) == 4800
    assert Pace(quota=1).enough(9) == Pace().enough(10_000) == 1


@pytest.mark.parametrize("name", ["window", "quota", "deadline", "period"])
@pytest.mark.parametrize("value", [0, -1, math.nan])
def test_terms_that_make_no_sense_are_refused(name, value):
    with pytest.raises(InputError, match=name):
        Pace(**{name: value})
