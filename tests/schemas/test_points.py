from collections import namedtuple
from dataclasses import make_dataclass

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ldp_kmeans import InputError
from ldp_kmeans.schemas.points import rows_of

COLUMNS = ("east", "north")
ONE = {"north": 2, "who": "text", "east": 1}
TWO = {"north": [2, 4], "who": ["a", "b"], "east": [1, 3]}
Named = namedtuple("Named", ONE)


@pytest.mark.parametrize(
    "element",
    [
        ONE,
        beam.Row(**ONE),
        Named(**ONE),
        make_dataclass("Point", ONE)(**ONE),
        pd.Series(ONE),
        pd.Series([1, 2]),
        pd.DataFrame(TWO).to_records()[0],
        (1, 2),
        beam.Row(y=1, x=2),  # none of the domain's names, so by position
    ],
)
def test_one_point_in_any_form(element):
    assert rows_of(element, COLUMNS).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "element",
    [
        TWO,
        pd.DataFrame(TWO),
        pd.DataFrame(TWO).to_records(),
        pa.table(TWO),
        pa.record_batch(TWO),
        [Named(**ONE), beam.Row(north=4, east=3)],
        pd.DataFrame([[1, 2], [3, 4]]),
        np.array([[1, 2], [3, 4]]),
    ],
)
def test_several_points_in_any_form(element):
    assert rows_of(element, COLUMNS).tolist() == [[1, 2], [3, 4]]


def test_a_null_is_a_user_without_a_point():
    assert np.isnan(rows_of(beam.Row(east=None, north=1), COLUMNS)[0, 0])


@pytest.mark.parametrize(
    ("element", "message"),
    [
        (beam.Row(east=1, secret=2), "no 'north'"),
        ([{"secret": 1, "north": 2}], "no 'east'"),
        (beam.Row(east="secret", north=2), "2 numbers"),
        ([1, 2, 3], "2 numbers"),
    ],
)
def test_an_error_quotes_nothing_of_the_element(element, message):
    with pytest.raises(InputError, match=message) as caught:
        rows_of(element, COLUMNS)
    assert "secret" not in str(caught.value) and caught.value.__context__ is None
