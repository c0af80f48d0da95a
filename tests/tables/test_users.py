from dataclasses import replace

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to

from ldp_kmeans import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.tickets import TicketKey
from ldp_kmeans.pipelines.read_ahead import ReadAhead
from ldp_kmeans.tables import open_table, spill
from ldp_kmeans.tables.user_keys import keys_of
from ldp_kmeans.tables.user_sums import UserSums
from ldp_kmeans.tables.users import ALL_SLOTS, Roster, Turn
from ldp_kmeans.transforms.read_users import ReadUsers
from tests.tables.helpers import write, write_csv, write_parquet


def roster_of(path, user_id="id"):
    table = open_table(str(path), ["x"], user_id=user_id)
    return Roster.of(table, Domain.ball(["x"], 1), TicketKey.new(1), user_id)


def points_by_ticket(blocks):
    pairs = [pair for block in blocks for pair in zip(block.tickets.tolist(), block.points[:, 0])]
    assert len(dict(pairs)) == len(pairs)
    return dict(pairs)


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


def test_users_spread_over_parts_are_counted_and_merged_through_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "_MEMORY_BYTES", 1000)
    monkeypatch.setattr(spill, "_BATCH_ROWS", 50)
    rng = np.random.default_rng(0)
    ids = rng.permutation(np.append(rng.integers(1, 500, 1500), [0] * 1500))
    values = rng.random(len(ids))
    for part in range(5):
        write_parquet(tmp_path / f"{part}.parquet", {"id": ids[part::5], "x": values[part::5]})
    roster, users = roster_of(tmp_path).counted()
    distinct = np.unique(ids)
    tickets = roster.ticket_key.tickets(keys_of(pa.array(distinct.astype(str)))).tolist()
    means = dict(zip(tickets, (values[ids == one].mean() for one in distinct)))
    heard = []
    assert users == len(distinct)
    assert points_by_ticket(roster.blocks(heard.append, ALL_SLOTS)) == pytest.approx(means)
    assert sum(counts.rows for counts in heard) == len(ids)
    upper_half = points_by_ticket(roster.blocks(heard.append, (1 << 15, 1 << 16)))
    assert set(upper_half) == {ticket for ticket in tickets if ticket >= 1 << 63}


def test_an_id_has_one_group_however_it_is_spelt_unless_the_old_rule_is_kept(tmp_path):
    columns = {"id": [float(number) for number in range(200)], "x": [0.5] * 200}
    typed = roster_of(write_parquet(tmp_path / "t.parquet", columns))
    text = roster_of(write_csv(tmp_path / "t.csv", columns))

    def asked(roster, **changes):
        tonight = replace(roster, turn=Turn(5, 2, 0), **changes)
        users = set(points_by_ticket(tonight.blocks(lambda _: None, ALL_SLOTS)))
        assert tonight.counted()[1] == len(users)
        return users

    assert asked(text) == asked(typed) == asked(typed, ids_as_written=True)
    assert asked(text, ids_as_written=True).isdisjoint(asked(text))
    assert (typed.id_spellings(), text.id_spellings()) == ({"plain"}, {"other"})
    assert roster_of(tmp_path).counted()[1] == 200


@pytest.mark.parametrize("files", [1, 3, 9])
def test_reading_ahead_hands_over_every_row_once(tmp_path, files):
    for part in range(files):
        write(tmp_path / f"{part}.csv", "x\n" + f"0.{part}\n" * (part + 1))
    roster, heard = roster_of(tmp_path, None), []
    with ReadAhead(roster) as ahead:
        blocks = list(ahead.take(heard.append))
        assert ahead.take(print) is None
    assert sum(map(len, blocks)) == sum(counts.rows for counts in heard) == sum(range(files + 1))
    assert points_by_ticket(blocks) == points_by_ticket(roster.blocks(print, ALL_SLOTS))


@pytest.mark.parametrize("faulty", range(6))
def test_reading_ahead_passes_on_the_fault_of_any_piece(tmp_path, faulty):
    for part in range(6):
        write(tmp_path / f"{part}.csv", "x\n0.5\n" + "1\n1\noops\n" * (part == faulty))
    with (
        ReadAhead(roster_of(tmp_path, None)) as ahead,
        pytest.raises(InputError, match=f"{faulty}.csv.*line 5"),
    ):
        list(ahead.take(print))


def test_a_cluster_merges_users_as_one_process_does(tmp_path):
    for part in range(2):
        write_parquet(tmp_path / f"{part}.parquet", {"id": range(50), "x": [part / 2] * 50})
    roster = roster_of(tmp_path)
    expected = points_by_ticket(roster.blocks(lambda _: None, ALL_SLOTS))
    assert set(expected.values()) == {0.25}
    with beam.Pipeline(FnApiRunner()) as pipeline:
        blocks = pipeline | ReadUsers(roster, 50, lambda _: None)
        assert_that(
            blocks | beam.FlatMap(lambda block: points_by_ticket([block]).items()),
            equal_to(list(expected.items())),
        )
