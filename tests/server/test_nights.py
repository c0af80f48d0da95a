"""Which night builds on which: bad nights, redone nights, and ids over many nights."""

from dataclasses import replace

import numpy as np
import pytest

from ldp_kmeans import storage
from ldp_kmeans.server.nights import Nights, found_nothing
from ldp_kmeans.server.results import load_model
from tests.server.test_cluster_ids import FAR, A, B, C, model
from tests.server.test_ledger import night, run
from tests.stores import before_each_write

pytest_plugins = ["tests.stores"]

NOTHING = model(A, B, sizes=[0, 0])


class Killed(BaseException):
    pass


@pytest.fixture
def nights(place):
    return Nights(place)


def finish(nights, day, found, **charged):
    run(nights, night(day, budget=99, **charged), found)
    return nights.ledger().finishes[-1]


def published(nights, day):
    return load_model(nights.folder(f"2026-03-{day:02d}")).centers.tolist()


def test_bad_nights_are_no_base_and_retire_no_id(nights):
    finish(nights, 1, model(A, B, C))
    assert finish(nights, 2, NOTHING).set_aside == "found-nothing"
    assert finish(nights, 3, model(FAR), min_users=101).set_aside == "too-few-users"
    assert nights.before("2026-03-04", nights.ledger()).date == "2026-03-01"
    after = finish(nights, 4, model(C, B, A))
    assert after.cluster_ids == (2, 1, 0) and {one.status for one in after.changes} == {"steady"}
    assert load_model(nights.folder("2026-03-03/set-aside")).cluster_ids.tolist() == [-1]


def test_clusters_that_noise_made_up_are_nothing_and_rare_or_noisy_ones_are_something():
    def found(size, error):
        clusters = model(A, B, C, sizes=[size] * 3)
        return replace(clusters, users=20_000, size_errors=np.full(3, error))

    assert found_nothing(found(1400, 1300)) and found_nothing(found(131, 25))
    assert not found_nothing(found(900, 41)) and not found_nothing(found(5000, 2000))


def test_a_hidden_cluster_gets_its_id_back_and_a_stranger_does_not(nights):
    finish(nights, 1, model(A, B, C))
    for day in (2, 3, 4):
        finish(nights, day, model(A))
    back = finish(nights, 5, model(A, (5.5, 0), C))
    assert back.cluster_ids == (0, 3, 2)
    assert [one.status for one in back.changes] == ["steady", "returned", "appeared"]


@pytest.mark.parametrize("radii", [(0.5, 2.1), (np.nan, np.nan)])
def test_ids_survive_a_smaller_k_and_the_way_back(nights, radii):
    four = model((-2, 5), (2, 5), (-2, -5), (2, -5), radius=radii[0])
    two = model((0.01, 5), (0.01, -5), sizes=[200, 200], radius=radii[1])
    finish(nights, 1, four)
    merged = finish(nights, 2, two)
    assert merged.cluster_ids == (0, 2)
    assert [one.status for one in merged.changes] == ["merged", "vanished"] * 2
    assert finish(nights, 3, four).cluster_ids == (0, 1, 2, 3)


def test_a_night_sees_the_ids_of_a_rival_whose_files_are_not_there_yet(nights, monkeypatch):
    finish(nights, 1, model(A, B))
    rival = []

    def meanwhile(path):
        if path.endswith("02/centers.csv"):
            rival.append(finish(nights, 3, model(A, B, FAR)))

    before_each_write(monkeypatch, meanwhile)
    finish(nights, 2, model(FAR, A, B))
    assert rival[0].cluster_ids == (0, 1, 2)


def test_a_redo_keeps_its_ids_and_a_bad_one_keeps_the_result(nights):
    finish(nights, 1, model(A))
    assert finish(nights, 2, model(A, FAR)).cluster_ids == (0, 1)
    assert finish(nights, 2, model(FAR, C, A), redo=1).cluster_ids == (1, 2, 0)
    assert finish(nights, 2, NOTHING, redo=2).set_aside
    assert published(nights, 2) == [list(FAR), list(C), list(A)]
    assert finish(nights, 3, model(C)).cluster_ids == (2,) and nights.ledger().spent.epsilon == 5


@pytest.mark.parametrize("last_write", ["ledger/000003.json", "centers.csv", "report.json"])
def test_a_redo_that_dies_with_its_model_is_completed_for_free(nights, monkeypatch, last_write):
    finish(nights, 1, model(A))

    def die(path):
        if path.endswith(last_write):
            raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        before_each_write(patch, die)
        finish(nights, 1, model(B), redo=1)
    assert nights.complete("2026-03-01", nights.ledger(), {})
    assert published(nights, 1) == [list(B)]
    assert not nights.complete("2026-03-01", nights.ledger(), {})


def test_a_redo_that_dies_before_it_touches_the_old_files_still_replaces_them(nights, monkeypatch):
    finish(nights, 1, model(A))
    with monkeypatch.context() as patch:
        patch.setattr(storage, "write_together", lambda folder, files: None)
        finish(nights, 1, model(B), redo=1)
    assert nights.complete("2026-03-01", nights.ledger(), {})
    assert published(nights, 1) == [list(B)]


def test_a_slow_job_does_not_leave_its_files_over_those_of_a_redo(nights, monkeypatch):
    redone = []

    def meanwhile(path):
        if path.endswith("centers.csv") and not redone:
            redone.append(True)
            finish(nights, 1, model(B), redo=1)

    before_each_write(monkeypatch, meanwhile)
    finish(nights, 1, model(A))
    assert published(nights, 1) == [list(B)]


def test_a_seeded_start_that_got_into_a_private_ledger_spoils_no_later_night(nights):
    finish(nights, 1, model(A, private=False))
    assert nights.before("2026-03-02", nights.ledger()) is None
