import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ldp_kmeans import LocalKMeans
from ldp_kmeans.mechanisms.errors import InputError
from tests.support import blobs

pytestmark = pytest.mark.filterwarnings("error:bounds is read", "error:user_ids is matched")

X = blobs(3000) + np.array([0, 150])  # in 0..100 and 100..200
FRAME = pd.DataFrame(X, columns=["x", "y"])


def fitted(table=FRAME, bounds=(0, 200), **arguments):
    estimator = LocalKMeans(1, epsilon=8, bounds=bounds, protocol="one-round", random_state=1)
    return estimator.fit(table, **arguments)


def limits(bounds, table=FRAME):
    domain = fitted(table, bounds).model_.domain
    return domain.low, domain.high


@pytest.mark.parametrize("bounds", [[(0, 100), (60, 220)], ([0, 100], [60, 220])])
def test_bounds_that_may_be_a_pair_for_each_column_are_read_aloud(bounds):
    with pytest.warns(UserWarning, match=r"first column lies in 0\.\.60"):
        assert limits(bounds) == ((0, 100), (60, 220))


def test_low_and_high_that_fit_the_rows_need_no_warning():
    assert limits(([0, 90], [100, 200])) == ((0, 90), (100, 200))


def test_labelled_bounds_are_matched_by_label():
    low, high = pd.Series({"y": 90, "x": 0}), pd.Series({"x": 100, "y": 200, "z": 1})
    assert limits((low, high)) == ((0, 90), (100, 200))
    assert limits((0, high[::-1])) == ((0, 0), (100, 200))
    with pytest.raises(InputError, match="one for column 'x'"):
        limits((low.rename({"x": "z"}), high))
    with pytest.raises(InputError, match="to_dict"):
        limits(pd.Series({"y": (0, 100), "x": (60, 220)}))


def test_masked_cells_count_as_nan():
    holes = np.where(np.arange(len(X))[:, None] % 5, X, np.nan)
    with pytest.warns(UserWarning, match="600 of 3,000 rows"):
        masked = fitted(np.ma.masked_equal(np.nan_to_num(holes), 0))
        np.testing.assert_array_equal(masked.cluster_centers_, fitted(holes).cluster_centers_)


@pytest.mark.parametrize("frame", [pd.DataFrame, pa.table, pl.DataFrame])
@pytest.mark.parametrize("bounds", [(0, 200), {"v": (0, 200)}])
def test_a_list_column_is_read_as_the_command_reads_it(frame, bounds):
    table = frame({"v": X.tolist()})
    estimator = fitted(table, bounds)
    assert estimator.model_.domain.columns == ("v_0", "v_1")
    np.testing.assert_array_equal(estimator.transform(table), fitted(X).transform(X))
    with pytest.raises(InputError, match="row 1, column 'v'"):
        fitted(frame({"v": [[1.0, 2.0], [3.0]]}), bounds)


@pytest.mark.parametrize("dtype", [">i8", ">f8", "f4", "U8", object])
def test_ids_of_any_type_are_the_same_users(dtype):
    ids = np.arange(len(X)) // 2
    expected = fitted(user_ids=ids).cluster_centers_
    spelt = ids.astype(float).astype(dtype)
    np.testing.assert_array_equal(fitted(user_ids=spelt).cluster_centers_, expected)


def test_ids_in_another_order_than_the_rows_get_a_warning():
    with pytest.warns(UserWarning, match="by position"):
        fitted(user_ids=pd.Series(range(len(X)))[::-1])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"user_ids": np.arange(10**8, 10**8 + len(X)).astype("f4")}, "merges users"),
        ({"user_ids": list(np.full(len(X), 10**8, "f4"))}, "merges users"),
        ({"user_ids": np.ma.masked_equal(np.arange(len(X)), 5)}, "missing"),
        ({"user_ids": "device"}, "not its name"),
        ({"table": FRAME.set_axis(["a", "a"], axis=1)}, "2 columns called 'a'"),
        ({"table": X.view(np.matrix)}, "numpy.matrix"),
    ],
)
def test_the_cause_is_named(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        fitted(**arguments)
