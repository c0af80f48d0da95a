import itertools
import multiprocessing
import os
import random
import signal
from dataclasses import replace
from fractions import Fraction

import pytest

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.night_files import Charge, Loss
from ldp_kmeans.schemas.results import centers_csv
from ldp_kmeans.server.ledger import Ledger
from ldp_kmeans.server.nights import Nights
from ldp_kmeans.server.results import load_model
from tests.server.test_cluster_ids import FAR, PLANE, A, B, C, model
from tests.stores import before_each_write

pytest_plugins = ["tests.stores"]

FORK = multiprocessing.get_context("fork")
SETTINGS = Settings(domain=PLANE, k=2, epsilon=1, users=200, seed=0)


def night(day, epsilon=1.0, budget=3.0, groups=1, delta=0.0, delta_budget=0.0, **others):
    cost, total = Loss(epsilon, delta), Loss(budget, delta_budget)
    others = {"user_id": "id", **others}
    return Charge(f"2026-03-{day:02d}", cost, total, groups=groups, group=day % groups, **others)


def accepted(ledger, charge):
    try:
        return ledger.charge(charge)
    except InputError as error:
        assert "past the budget" in str(error)
        return False


def run(nights, charge, found):
    if accepted(nights.ledger(), charge):
        nights.publish(charge, SETTINGS, {}, found)


def at_once(tasks):
    """Runs each task in a process of its own, and returns the exit codes."""
    barrier = FORK.Barrier(len(tasks))
    processes = [FORK.Process(target=lambda t=task: (barrier.wait(60), t())) for task in tasks]
    for process in processes:
        process.start()
    for process in processes:
        process.join(60)
    return [process.exitcode for process in processes]


@pytest.fixture
def ledger(place):
    return Ledger(place)


@pytest.fixture
def nights(place):
    return Nights(place)


def test_decimals_add_up_as_written(ledger):
    assert [accepted(ledger, night(day, 0.1, 0.3)) for day in range(1, 5)] == [True] * 3 + [False]
    assert Ledger(ledger.folder).spent == Loss(0.3)


def test_rotation_stretches_the_budget_by_its_groups(ledger):
    assert sum(accepted(ledger, night(day, groups=4)) for day in range(1, 20)) == 12


def test_no_user_passes_the_budget_as_rotation_and_epsilon_change(tmp_path):
    rng = random.Random(0)
    for trial in range(8):
        ledger, lost = Ledger(str(tmp_path / str(trial))), [Fraction(0)] * 12
        for _ in range(16):
            charge = night(rng.randint(1, 28), rng.choice([0.5, 1, 2]), 6, rng.randint(1, 4))
            if accepted(ledger, charge):
                for user in range(charge.group, 12, charge.groups):
                    lost[user] += Fraction(charge.cost.epsilon)
            assert max(lost) <= ledger.spent.epsilon <= 6
        assert len(ledger.charges) < 16 and max(lost) >= 4


def test_groups_of_another_id_column_are_other_groups(ledger):
    ledger.charge(night(1, groups=2))
    ledger.charge(night(2, groups=2, user_id="account"))
    assert ledger.spent == Loss(2)


def test_delta_has_its_own_budget(ledger):
    charges = [night(day, 0.1, delta=1e-9, delta_budget=2e-9) for day in (1, 2, 3)]
    assert [accepted(ledger, charge) for charge in charges] == [True, True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": 4}, "--raise-budget-on 2026-03-02"),
        ({"delta_budget": 1e-6}, "--raise-budget-on 2026-03-02"),
        ({"private": False}, "seeded and private"),
        ({"user_id": None}, "do not add up"),
    ],
)
def test_changes_that_would_weaken_the_guarantee_are_refused(ledger, change, message):
    ledger.charge(night(1))
    with pytest.raises(InputError, match=message):
        ledger.charge(night(2, **change))
    assert len(Ledger(ledger.folder).charges) == 1


def test_a_lowered_budget_binds_until_it_is_raised_on_purpose(ledger):
    ledger.charge(night(1))
    ledger.charge(night(2, budget=2))
    with pytest.raises(InputError, match="budget is epsilon 2"):
        ledger.charge(night(3))
    assert ledger.charge(night(3), may_raise_budget=True)


def test_a_stale_reader_cannot_spend_what_is_gone(ledger):
    stale = Ledger(ledger.folder)
    assert accepted(ledger, night(1, 3)) and not accepted(stale, night(1, 3))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


DAMAGE = {
    "edited": lambda files: edit(files[2], '"epsilon": 1.0', '"epsilon": 0.1'),
    "last edited": lambda files: edit(files[3], "2026-03-01", "2026-02-01"),
    "newer": lambda files: edit(files[0], '"version": 1', '"version": 2'),
    "cut short": lambda files: files[3].write_bytes(files[3].read_bytes()[:90]),
    "gap": lambda files: files[1].unlink(),
    "copied": lambda files: files[2].write_bytes(files[0].read_bytes()),
    "end lost": lambda files: [file.unlink() for file in files[2:]],
    "all lost": lambda files: [file.unlink() for file in files],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_ledger_stops_every_night(tmp_path, damage):
    nights = Nights(str(tmp_path))
    for day in (1, 2):
        run(nights, night(day), model(A, B))
    DAMAGE[damage](sorted(tmp_path.glob("ledger/*.json")))
    with pytest.raises(InputError, match="no night runs"):
        nights.ledger()


def test_nothing_is_published_without_its_charge(nights):
    with pytest.raises(InputError, match="no charge"):
        nights.publish(night(1), SETTINGS, {}, model(A, B))
    assert not storage.list_files(nights.path, hidden=True)


def test_ids_outlive_backfills_and_deleted_results(nights):
    def ids(day, *centers):
        run(nights, night(day, budget=9), model(*centers))
        return load_model(nights.folder(f"2026-03-{day:02d}")).cluster_ids.tolist()

    assert ids(1, A, B) == [0, 1]
    assert ids(3, C, A) == [2, 0]
    assert ids(2, FAR, A, C) == [3, 0, 2]
    assert ids(4, A, (8, 8)) == [0, 4]
    storage.delete_folder(nights.folder("2026-03-04"))
    assert ids(5, A, (8, 8)) == [0, 5]
    compared = {date: f.compared_with for date, f in nights.ledger().finished.items()}
    assert compared["2026-03-02"] == "2026-03-01" and compared["2026-03-05"] == "2026-03-03"


def test_a_real_model_is_published_as_it_was_found(nights):
    points = PLANE.embed(model(*[A, FAR] * 100).centers).points
    settings = replace(SETTINGS, epsilon=8)
    found = model_of(settings, run_on_points(protocol_for(settings), points))
    run(nights, night(1), found)
    published = load_model(nights.folder("2026-03-01"))
    assert (published.centers == found.centers).all() and published.rounds == found.rounds


def test_racing_dates_share_the_budget_and_never_an_id(nights):
    def job(day):
        # With columns of its own, no night may take over another's ids.
        run(nights, night(day), model(A, B, domain=Domain.ball(["x", f"y{day}"], 10)))

    assert at_once([lambda day=day: job(day) for day in range(1, 7)]) == [0] * 6
    ledger = nights.ledger()
    assert ledger.spent == Loss(3)
    assert sorted(i for f in ledger.finished.values() for i in f.cluster_ids) == list(range(6))


def test_racing_jobs_of_one_date_are_all_charged_and_write_one_result(nights, tmp_path):
    def job(number):
        charge, write = night(1, budget=9), storage.write_together

        def recording(folder, files):
            (tmp_path / f"seen-{number}").write_bytes(files["centers.csv"])
            write(folder, files)

        storage.write_together = recording
        assert nights.ledger().charge(charge)
        all_charged.wait(60)
        nights.publish(charge, SETTINGS, {}, model(A, (number, 5)))

    all_charged = FORK.Barrier(4)
    assert at_once([lambda n=n: job(n) for n in range(4)]) == [0] * 4
    assert nights.ledger().spent == Loss(4)
    written = {path.read_bytes() for path in tmp_path.glob("seen-*")}
    assert written == {centers_csv(load_model(nights.folder("2026-03-01")))}


def test_a_kill_at_each_write_leaves_a_night_that_can_be_finished(place):
    def doomed(nights, writes_left):
        def dying(path):
            if not next(writes_left, False):
                os.kill(os.getpid(), signal.SIGKILL)

        before_each_write(pytest.MonkeyPatch(), dying)
        run(nights, night(1), model(A, B))

    ends = set()
    for writes in itertools.count():
        nights = Nights(f"{place}/{writes}")
        (code,) = at_once([lambda n=nights, w=writes: doomed(n, iter([True] * w))])
        if code == 0:
            break
        assert code == -signal.SIGKILL
        decided = nights.complete("2026-03-01", nights.ledger(), {})
        if not decided:
            run(nights, night(1), model(A, C))
        first_won = load_model(nights.folder("2026-03-01")).centers[1].tolist() == list(B)
        ends.add((decided, first_won, nights.ledger().spent.epsilon))
    # Killed before the charge, after it, and once the model was fixed.
    assert ends == {(False, False, 1), (False, False, 2), (True, True, 1)}
