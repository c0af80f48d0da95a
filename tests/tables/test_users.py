import numpy as np
import pyarrow as pa
import pytest

from ldp_kmeans.tables.user_keys import keys_of
from ldp_kmeans.tables.user_sums import UserSums


def test_a_key_depends_on_the_whole_id_and_on_nothing_else():
    ids = ["a", "a\0", "b", "12345678", "123456789", "12345678x", "é" * 30, "é" * 29 + "e"]
    keys = keys_of(pa.array(ids))
    assert len(set(keys.tolist())) == len(ids)
    assert keys.tolist() == [int(keys_of(pa.array(["other", one]).slice(1))[0]) for one in ids]


def test_keys_never_change():
    """Nightly rotation would otherwise move users between groups, and overspend."""
    assert keys_of(pa.array(["user-42"])).tolist() == [9075466248062159792]


def test_a_user_becomes_the_mean_of_the_usable_rows():
    tickets = np.array([2**63, 5, 2**63, 9], np.uint64)
    points = np.array([[0.2], [np.nan], [np.nan], [0.5]], "f4")
    first = UserSums.of(points, tickets)
    second = UserSums.of(np.array([[0.4]], "f4"), tickets[:1])
    shards = [part for sums in (first, second) for _, part in sums.by_shard(4)]
    block = UserSums.merge(shards).means()
    assert block.tickets.tolist() == [5, 9, 2**63]
    assert block.points[:, 0] == pytest.approx([np.nan, 0.5, 0.3], nan_ok=True)
