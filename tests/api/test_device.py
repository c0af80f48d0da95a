import itertools
import json
import sqlite3
import subprocess
import sys
from collections import Counter, namedtuple
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from decimal import Decimal
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ldp_kmeans import Device, Domain, InputError, Refusal
from ldp_kmeans.answering import accept, answer
from ldp_kmeans.device_memory import Memory, open_memory
from ldp_kmeans.device_points import embed
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.histogram import Histogram
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import each_progress, enroll
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.schemas.reports import decode_each
from tests import support

POINT = {"x": 20, "y": -25}


def published_rounds(protocol, run="0123456789abcdef", epsilon=4):
    running = protocol_for(support.settings(protocol=protocol, epsilon=epsilon))
    blocks = enroll(support.DOMAIN.embed(support.blobs(30_000)).points, 0)
    rounds = (progress.round for progress in each_progress(running, blocks))
    return [Parameters(run, support.DOMAIN, asked).to_bytes() for asked in rounds if asked]


(ONE_ROUND,) = published_rounds("one-round")


def edited(change, document=ONE_ROUND):
    parsed = json.loads(document)
    change(parsed)
    return json.dumps(parsed)


@pytest.fixture
def device(tmp_path):
    return Device(tmp_path / "memory", max_epsilon=4, budget=8)


@pytest.mark.parametrize("protocol", ["adaptive", "weighted-centers", "one-round"])
def test_a_device_answers_exactly_one_round_with_a_small_report(device, protocol):
    answers = [device.respond(document, POINT) for document in published_rounds(protocol)]
    (report,) = filter(None, answers)
    assert len(report) <= 24
    (decoded,), _ = decode_each([report])
    assert (decoded["run"], decoded["round"]) == (0x0123456789ABCDEF, answers.index(report))
    assert device.spent == 4


@pytest.mark.parametrize("protocol", ["adaptive", "weighted-centers", "one-round"])
def test_every_round_of_a_wide_run_is_accepted(protocol):
    domain = Domain.ball([f"x{axis}" for axis in range(784)], 1)
    settings = support.settings(10**7, domain=domain, k=256, epsilon=8, protocol=protocol)
    points = np.repeat(0.8 * np.eye(3, 784, dtype="f4"), 1500, axis=0)
    for progress in each_progress(protocol_for(settings), enroll(points, 0)):
        if progress.round:
            accepted = accept(Parameters("0" * 16, domain, progress.round).to_bytes(), 8)
            assert len(accepted.round.questions) == len(progress.round.questions)


def test_a_device_does_the_same_work_however_its_coin_falls(tmp_path, monkeypatch):
    worked, favour = [], Histogram.favour
    monkeypatch.setattr(Histogram, "favour", lambda *given: worked.append(1) or favour(*given))
    first, work = published_rounds("adaptive", epsilon=0.5)[0], Counter()
    question = {**json.loads(first)["round"]["questions"][0], "slots": [0, 1 << 16]}
    everyone = edited(lambda parsed: parsed["round"].update(questions=[question]), first)
    for number in range(30):
        worked.clear()
        assert Device(tmp_path / f"{number}", max_epsilon=4, budget=8).respond(everyone, POINT)
        work[len(worked)] += 1
    assert work == {2: 30}  # the rehearsal, and the report


def test_a_resend_a_restart_and_a_moved_point_repeat_the_report(device, tmp_path):
    first = device.respond(ONE_ROUND, POINT)
    restarted = Device(tmp_path / "memory", max_epsilon=4, budget=4)
    assert {restarted.respond(ONE_ROUND, [x, 0]) for x in range(20)} == {first}
    assert restarted.spent == 4


def test_threads_that_answer_at_once_draw_one_report(device):
    with ThreadPoolExecutor(8) as pool:
        reports = set(pool.map(lambda x: device.respond(ONE_ROUND, [x, x]), range(16)))
    assert len(reports) == 1


def test_a_server_that_asks_again_in_another_round_gets_nothing(device):
    assert device.respond(ONE_ROUND, POINT)
    assert device.respond(edited(lambda d: d["round"].update(index=1)), POINT) is None


def test_new_runs_use_up_the_budget_under_unlinked_tickets(device):
    runs = [edited(lambda d, n=n: d.update(run=f"{n:016x}")) for n in range(3)]
    reports, _ = decode_each([device.respond(document, POINT) for document in runs[:2]])
    assert reports["ticket"][0] != reports["ticket"][1]
    with pytest.raises(Refusal, match="budget"):
        device.respond(runs[2], POINT)
    assert device.spent == 8


def each_question(change):
    return lambda document: [change(question) for question in document["round"]["questions"]]


@pytest.mark.parametrize(
    "change",
    [
        each_question(lambda q: q["oracle"].update(epsilon=4.01)),
        each_question(lambda q: q["oracle"].update(epsilon="nan")),
        each_question(lambda q: q["oracle"].update(epsilon=-1)),
        each_question(lambda q: q["oracle"].update(bins=10**9)),
        each_question(lambda q: q["oracle"].update(kind="raw-point")),
        each_question(lambda q: q.update(oracle=q["query"])),
        each_question(lambda q: q.update(seed=-1)),
        lambda d: d["round"]["questions"].append(d["round"]["questions"][0]),
        lambda d: d["round"].update(questions=[]),
        lambda d: d["round"].update(index=2**40),
        lambda d: d.update(run="../x"),
        lambda d: d.update(version=2),
        lambda d: d.update(coins=7),
        lambda d: d["domain"].update(low=[0, 0], high=[0, 0]),
    ],
)
def test_unsound_parameters_are_refused_at_no_cost(device, change):
    with pytest.raises(Refusal):
        device.respond(edited(change), POINT)
    assert device.spent == 0


@pytest.mark.parametrize("content", [b"", b"[]", b"\xff\xfe\x00", b"[" * 100_000, ONE_ROUND[:-20]])
def test_garbage_is_refused(device, content):
    with pytest.raises(Refusal):
        device.respond(content, POINT)


def test_oversized_parameters_are_refused_unread(tmp_path):
    small = Device(tmp_path / "memory", max_epsilon=4, budget=8, max_parameter_bytes=100)
    with pytest.raises(Refusal, match="larger than"):
        small.respond(ONE_ROUND, POINT)


DOCUMENTS = [ONE_ROUND, *published_rounds("adaptive")[::3], *published_rounds("weighted-centers")]


class Hostile:
    """Whatever is asked of it fails, and not with an error that anyone expects."""

    def fail(self, *_):
        raise RuntimeError

    __float__ = __len__ = __getattr__ = __getitem__ = __bool__ = __eq__ = fail


VALUES = st.one_of(
    st.floats(),
    st.integers(-(10**400), 10**400),
    st.sampled_from([None, True, "12.5", "north", b"1", 1j, [1], np.ma.masked, Decimal("sNaN")]),
    st.builds(Hostile),
)
POINTS = st.one_of(
    VALUES,
    st.lists(VALUES, max_size=4),
    st.lists(st.floats(), min_size=2, max_size=2),
    st.dictionaries(st.sampled_from(["x", "y", "z", 0]), VALUES),
    st.builds(np.full, st.sampled_from([(), (0,), (2,), (3,), (1, 2), (2, 2)]), st.floats()),
    st.builds(itertools.count),
)


def changed_anywhere(document, data):
    parsed = node = json.loads(document)
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key]):
            break
        node = node[key]
    odd = [0, 1, -1, 3, 2**20, 2**70, 1e30, "inf", None, "x", []]
    node[key] = data.draw(st.just(node[key]) | st.sampled_from(odd))
    return json.dumps(parsed)


@pytest.mark.filterwarnings("error")
def test_for_any_parameters_and_any_two_points_a_device_answers_both_or_neither(tmp_path):
    outcomes, paths = Counter(), (tmp_path / str(number) for number in itertools.count())

    def outcome(document, point, ticket, columns):
        device = Device(next(paths), max_epsilon=4, budget=4, columns=columns)
        try:
            with mock.patch.object(Memory, "ticket", lambda *_: ticket), np.errstate(all="raise"):
                return "answered" if device.respond(document, point) else "silent", device.spent
        except Refusal as refusal:
            return "refused", str(refusal)

    @settings(derandomize=True, max_examples=200, deadline=None, database=None)
    @given(st.sampled_from(DOCUMENTS), POINTS, POINTS, st.data())
    def check(document, first, second, data):
        asked = data.draw(st.sampled_from(accept(document, 4).round.questions))
        ticket = min(data.draw(st.integers(*asked.slots)), 2**16 - 1) << 48
        columns = data.draw(st.sampled_from([None, None, ["z", "y", "x"], ["x"]]))
        document = changed_anywhere(document, data)
        (shared,) = {outcome(document, point, ticket, columns) for point in (first, second, POINT)}
        outcomes[shared[0]] += 1

    check()
    assert outcomes["answered"] > 40 and outcomes["refused"] > 20


Named = namedtuple("Named", ["y", "x"])
Abbreviated = namedtuple("Abbreviated", ["east", "north"])


@pytest.mark.parametrize(
    ("point", "order"),
    [
        ({"y": "-25", "x": 20, "z": None}, "xy"),
        (pd.Series({"y": -25, "x": 20}), "xy"),
        (np.array([20, -25]), "xy"),
        ((None, -25, 20), "zyx"),
        (Named(-25, 20), "xy"),
        (np.array([(-25, 20)], [("y", "f4"), ("x", "f4")])[0], "xy"),
        (Abbreviated(20, -25), "xy"),
    ],
)
def test_a_point_is_read_by_its_names_or_else_in_order(point, order):
    expected = support.DOMAIN.embed(np.array([[20.0, -25.0]])).points
    assert embed(point, support.DOMAIN, list(order)).tolist() == expected.tolist()


@pytest.mark.parametrize(
    "point", [None, {"x": 1}, [np.nan, 1], ["text", None], [1], [1, 2, 3], "12", {1, 2}, 7]
)
def test_a_device_with_no_usable_point_reports_at_random_and_tells_its_app(device, point, caplog):
    assert np.isnan(embed(point, support.DOMAIN, ["x", "y"])).all()
    assert device.respond(ONE_ROUND, point)
    assert ("report is random" in caplog.text) == (point is not None)


def test_a_device_that_knows_its_columns_refuses_others_at_no_cost(tmp_path, caplog):
    misnamed = Device(tmp_path / "memory", max_epsilon=4, budget=8, columns=["x", "lat"])
    for point in (POINT, [1, 2], None):
        with pytest.raises(Refusal, match="lacks: 'y'"):
            misnamed.respond(ONE_ROUND, point)
    assert misnamed.spent == 0
    wider = Device(tmp_path / "memory", max_epsilon=4, budget=8, columns=["z", "y", "x"])
    assert wider.respond(ONE_ROUND, [None, -25, 20]) and not caplog.text


@pytest.mark.parametrize("columns", ["xy", [], ["x", "x"], [1, 2], {"x", "y"}])
def test_columns_must_be_names_in_an_order(tmp_path, columns):
    with pytest.raises(InputError, match="columns"):
        Device(tmp_path / "memory", max_epsilon=4, budget=8, columns=columns)


def test_an_answer_is_committed_so_that_a_power_cut_cannot_undo_it(tmp_path):
    with open_memory(str(tmp_path / "memory")) as memory:
        assert memory._database.execute("PRAGMA synchronous").fetchone() == (3,)  # EXTRA


def test_a_question_that_fails_for_this_point_only_gets_a_uniform_report():
    parameters = accept(ONE_ROUND, 4)
    question = parameters.round.questions[0]

    class Trap(type(question.query)):
        def encode(self, points, tickets):
            assert not points.any()
            return super().encode(points, tickets)

    trap = replace(question, query=Trap(**vars(question.query)))
    trapped = replace(parameters, round=replace(parameters.round, questions=(trap,)))
    tickets = np.arange(50_000, dtype=np.uint64) + np.uint64(question.slots[0] << 48)
    said = answer(trapped, np.full((50_000, 2), 0.3, "f4"), tickets, Coins(0))["symbol"]
    counts = np.bincount(said, minlength=question.oracle.randomizer.symbols)
    assert stats.chisquare(counts).pvalue > 0.001


def test_a_damaged_or_foreign_memory_is_not_a_fresh_budget(tmp_path):
    (tmp_path / "damaged").write_bytes(b"not a database" * 100)
    sqlite3.connect(tmp_path / "foreign").execute("CREATE TABLE other (x)").connection.close()
    for name in ("damaged", "foreign"):
        with pytest.raises(InputError, match="memory"):
            Device(tmp_path / name, max_epsilon=4, budget=8).respond(ONE_ROUND, POINT)


def test_a_device_imports_nothing_heavy(tmp_path):
    script = (
        "import sys; from ldp_kmeans import Device\n"
        "assert Device(sys.argv[1], max_epsilon=4, budget=4).respond(sys.stdin.read(), [1, 2])\n"
        "print({'apache_beam', 'sklearn', 'scipy', 'pyarrow', 'pandas', 'starlette', 'jwt'}"
        " & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "memory"]
    assert subprocess.run(command, input=ONE_ROUND, capture_output=True).stdout == b"set()\n"
