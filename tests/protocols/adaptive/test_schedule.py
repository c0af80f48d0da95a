import numpy as np
import pytest

from benchmarks.cases import unit_ball
from ldp_kmeans.protocols.adaptive import Adaptive
from ldp_kmeans.protocols.adaptive.schedule import Schedule
from ldp_kmeans.protocols.progress import cohorts
from ldp_kmeans.protocols.settings import Settings, Start

# For users, columns, k, epsilon and a warm start: the slots at which version 0.1 began its rounds.
RELEASED = {
    (100_000, 10, 8, 1, False): "2729 15679 18937 22196 25455 28713 31972 35231 38489 41748 45007 "
    "48265 51524 54782 59019",
    (3_000_000, 2, 16, 4, False): "2729 10499 14096 17693 21290 24888 28485 32082 35679 39276 "
    "42874 46471 50068 53665 58342",
    (3000, 50, 5, 2, False): "2729 15679 21040 26401 31762 37123 42484 47845 54814",
    (50_000, 3, 1, 1, False): "9656 18526 27396 36266 47796",
    (200_000, 4, 6, 8, True): "10445 14924 19403 23882 28361 32840 37319 41798 46277 50756 56578",
}


@pytest.mark.parametrize("run", RELEASED)
def test_released_runs_keep_their_cohorts(run):
    users, dimension, k, epsilon, warm = run
    start = Start(np.zeros((1, dimension))) if warm else None
    settings = Settings(
        domain=unit_ball(dimension), k=k, epsilon=epsilon, users=users, start=start, edition=1
    )
    assert " ".join(str(first) for first, _ in cohorts(Adaptive(settings))[1:]) == RELEASED[run]


@pytest.mark.parametrize("rounds", [1, 4])
def test_every_user_has_one_question_and_the_checks_open_and_close_a_run(rounds):
    allotments = Schedule(10**5, 10, 8, 1).settling(rounds)
    assert sum(one.part for one in allotments) == pytest.approx(1)
    assert min(min(one.counting, one.summing) for one in allotments) > 0
    asked = [question for one in allotments for question in one.questions]
    assert (asked.index("usable"), asked.index("far")) == (2, len(asked) - 1)


def test_more_columns_move_users_from_counting_to_summing():
    narrow, wide = (Schedule(10**6, dimension, 8, 1).allotments()[3] for dimension in (2, 50))
    assert wide.summing / wide.part > narrow.summing / narrow.part + 0.2


def test_runs_of_the_first_edition_keep_their_larger_survey():
    first, later = (Schedule(10**5, 10, 8, 1, edition).allotments() for edition in (1, 2))
    assert [one[1].part for one in (first, later)] == pytest.approx([0.2, 0.12], rel=0.02)


def test_searches_count_whole_cells_only_in_few_columns():
    searches = [Schedule(10**5, dimension, 8, 1).allotments()[2] for dimension in (2, 10)]
    assert ["far" in one.questions for one in searches] == [True, False]
