import numpy as np
import pytest

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.protocols.model import Guarantee, Model
from ldp_kmeans.server.cluster_changes import changes_between
from ldp_kmeans.server.cluster_ids import with_stable_ids

PLANE = Domain.box({"x": [-10, 10], "y": [-10, 10]})
A, B, C, FAR = (0, 0), (4, 0), (0, 4), (-8, -8)


def model(*centers, sizes=None, noise=0.1, radius=0.5, domain=PLANE, private=True):
    sizes = np.array(sizes or [100] * len(centers))

    def each(value):
        return np.where(sizes > 0, value, np.nan)

    return Model(
        domain=domain,
        objective="means",
        protocol="adaptive",
        guarantee=Guarantee(1.0, 0.0, "cohorts", private, "row"),
        users=int(sizes.sum()),
        cluster_ids=np.arange(len(centers)),
        centers=np.array(centers, float),
        sizes=sizes,
        size_errors=each(1.0),
        errors=each(noise / 2),
        confidence_radii=each(noise),
        radii=each(radius),
        rounds=(),
        warnings=(),
    )


def follow(earlier, tonight, unused_id=10, later=None):
    tracked = with_stable_ids(tonight, earlier, unused_id, [later] * bool(later))
    changes = {change.cluster_id: change for change in changes_between(earlier, tracked)}
    return tracked.cluster_ids.tolist(), changes


def statuses(changes):
    return {id_: change.status for id_, change in changes.items()}


@pytest.mark.parametrize("radius", [0.5, np.nan])
def test_ids_follow_the_clusters_and_a_vanished_id_is_not_handed_on(radius):
    ids, changes = follow(model(A, B, C, radius=radius), model(FAR, (5, 0), A, radius=radius))
    assert ids == [10, 1, 0]
    assert statuses(changes) == {0: "steady", 1: "moved", 2: "vanished", 10: "appeared"}
    assert changes[1].distance == pytest.approx(1)
    assert changes[2].overlaps is changes[10].overlaps is None


@pytest.mark.parametrize(("noise", "status"), [(0.2, "moved"), (0.25, "steady")])
def test_a_move_is_judged_against_the_noise_of_both_nights(noise, status):
    _, changes = follow(model(A, B, noise=noise), model((0.3, 0), B, noise=noise))
    assert changes[0].status == status


def test_a_row_of_clusters_does_not_shift_its_ids():
    ids, _ = follow(
        model((0, 0), (1, 0), (2, 0), radius=1), model((1, 0), (2, 0), (3, 0), radius=1)
    )
    assert ids == [1, 2, 10]


def test_splits_and_merges_name_the_other_cluster():
    whole, halves = model(A, FAR), model((0.3, 0), (-0.4, 0), FAR)
    ids, changes = follow(whole, halves)
    assert ids == [0, 10, 1] and changes[10].overlaps == 0 and changes[0].status == "split"
    ids, changes = follow(halves, whole)
    assert ids == [0, 2] and (changes[1].status, changes[1].overlaps) == ("vanished", 0)
    assert changes[0].status == "merged"


@pytest.mark.parametrize("radius", [0.5, np.nan])
def test_the_same_users_divided_another_way_have_not_moved(radius):
    def night(*centers):
        return model(
            *centers, FAR, sizes=[100 * (3 - len(centers))] * len(centers) + [200], radius=radius
        )

    whole, across, along = night(A), night((0.4, 0), (-0.4, 0)), night((0.3, 0.2), (-0.3, -0.2))
    assert "moved" not in statuses(follow(whole, across)[1]).values()
    assert "moved" not in statuses(follow(across, whole)[1]).values()
    if radius > 0:
        assert statuses(follow(across, along)[1]) == {0: "regrouped", 1: "regrouped", 2: "steady"}


def test_a_move_is_still_a_move_beside_a_split_or_a_neighbour():
    halves = model((0.4, 0), (-0.4, 0), FAR)
    assert follow(model((0, -0.6), FAR), halves)[1][0].status == "moved"
    assert follow(halves, model((0.4, 0.4), (-0.4, 0), FAR))[1][0].status == "moved"


def test_a_merged_cluster_keeps_the_older_id_unless_that_part_was_far_off():
    assert follow(model((-0.4, 0), (0.3, 0), FAR), model(A, FAR))[0] == [0, 2]
    assert follow(model((-0.4, 0), (0.1, 0), FAR), model(A, FAR))[0] == [1, 2]


def test_placeholders_neither_take_nor_give_an_id():
    ids, changes = follow(model(A, B, C, sizes=[9, 9, 0]), model(A, C, B, FAR, sizes=[9, 9, 0, 0]))
    assert ids == [0, 10, -1, -2]
    assert statuses(changes) == {0: "steady", 1: "vanished", 10: "appeared"}


def test_nights_that_found_nothing():
    nothing = model(A, B, sizes=[0, 0])
    assert statuses(follow(nothing, model(A))[1]) == {10: "appeared"}
    assert statuses(follow(model(A), nothing)[1]) == {0: "vanished"}
    assert follow(nothing, nothing) == ([-1, -2], {})


def test_a_backfilled_night_takes_new_ids_from_the_night_after():
    ids, changes = follow(model(A, B), model(C, A, B, FAR), later=model(A, B, C))
    assert ids == [2, 0, 1, 10] and changes[2].status == "appeared"


def test_other_bounds_order_and_scale_keep_the_ids():
    domain = Domain.box({"y": [-20, 20], "x": [-20, 20]}, "bounds")
    tonight = model((4, 0), (0, 0), (0, 5), noise=0.1 / 40, radius=0.5 / 40, domain=domain)
    ids, changes = follow(model(A, B, C), tonight)
    assert ids == [2, 0, 1]
    assert changes[1].distance == pytest.approx(1 / 40)
    assert changes[1].noise == pytest.approx(0.1 * 2**0.5 / 40)


def test_a_new_column_starts_the_ids_afresh():
    ids, changes = follow(model(A), model(A, domain=Domain.ball(["x", "z"], 10)))
    assert ids == [10] and statuses(changes) == {0: "vanished", 10: "appeared"}
