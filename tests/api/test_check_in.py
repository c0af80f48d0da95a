import shutil
import sqlite3
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from ldp_kmeans import CollectorError, Device, InputError, Refusal, collector_client, issue_pass
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.schemas.passes import Pass
from ldp_kmeans.schemas.reports import decode
from tests.server.collector.serving import (
    SECRET,
    eventually,
    finish_empty,
    key_file,
    new_run,
    serving,
    stored,
)

POINT = {"x": 20, "y": -25}
HANG_UP, CUT_SHORT = "hang up", "cut short"
RELEASED = Path(__file__).parents[1] / "released/0.1.0"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def device(tmp_path):
    return Device(tmp_path / "memory", max_epsilon=4, budget=8)


@pytest.fixture
def run(tmp_path):
    return new_run(tmp_path, protocol="one-round", rounds=None)


@pytest.fixture
def clock(monkeypatch):
    """The client's pauses, which take no time."""

    class Clock(list):
        sleep = list.append

        def monotonic(self):
            return sum(self)

        def time(self):
            return 0

    monkeypatch.setattr(collector_client, "time", pauses := Clock())
    return pauses


@pytest.fixture
def stand_in(run, clock):
    """A server that gives the `script`'s answers for each method, and then does well."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.answer(200, server.document)

        def do_POST(self):
            server.posted.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.answer(204, b"")

        def answer(self, status, body):
            server.paths.append(self.path)
            script = server.script[self.command]
            step = script.pop(0) if script else status
            if step == HANG_UP:
                return
            code, headers = step if isinstance(step, tuple) else (step, {})
            self.send_response_only(status if step == CUT_SHORT else code)
            for name, value in {**headers, "Content-Length": len(body)}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body[:50] if step == CUT_SHORT else body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.script, server.posted, server.paths = {"GET": [], "POST": []}, [], []
        server.document = run.served(run.latest())
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_device_reports_once_to_a_real_collector_and_nothing_to_a_finished_run(
    run, device, tmp_path
):
    latecomer = Device(tmp_path / "latecomer", max_epsilon=0.5, budget=1, columns=["other"])
    with serving(run) as collector:
        assert [device.check_in(collector.url, POINT) for _ in range(2)] == ["sent", "done"]
        assert stored(run) == [device.respond(collector.get().body, None)]
        finish_empty(run)
        eventually(lambda: collector.round().finished)
        assert latecomer.check_in(f"{collector.url}/", None) == "finished"
    assert (device.spent, latecomer.spent) == (4, 0)


def test_a_pass_fixes_the_ticket_and_none_is_spent_without_one(run, device, tmp_path):
    def get_pass(run_id):
        return issue_pass(SECRET, run_id, "ada")

    with serving(run, "--pass-key", key_file(tmp_path)) as collector:
        for wrong in (None, lambda _: None, lambda _: "a.b.c", lambda _: get_pass("0" * 16)):
            with pytest.raises(Refusal, match="pass"):
                device.check_in(collector.url, POINT, get_pass=wrong)
        assert device.spent == 0
        with pytest.raises(CollectorError) as raised:
            device.check_in(collector.url, POINT, get_pass=lambda run: get_pass(run) + "A")
        assert raised.value.status == 401
        assert device.check_in(collector.url, POINT, get_pass=get_pass) == "sent"
        assert device.check_in(collector.url, POINT, get_pass=pytest.fail) == "done"
    (report,) = stored(run)
    assert int.from_bytes(decode(report)["ticket"]) == Pass.unverified(get_pass(run.run)).ticket


def test_a_device_that_is_not_asked_sends_and_spends_nothing(stand_in, device, tmp_path):
    run = new_run(tmp_path, "several")
    stand_in.document = run.served(run.latest())
    published = Parameters.from_bytes(stand_in.document)
    tokens = (issue_pass(SECRET, run.run, account) for account in range(1000))
    token = next(t for t in tokens if Pass.unverified(t).ticket >> 48 >= published.round.slots[1])
    assert device.check_in(stand_in.url, POINT, get_pass=lambda _: token) == "not-asked"
    assert (stand_in.posted, device.spent) == ([], 0)


def test_the_same_bytes_are_sent_until_taken_and_never_sooner_than_asked(stand_in, device, clock):
    in_9_seconds = "Thu, 01 Jan 1970 00:00:09 GMT"
    stand_in.script["GET"] += [(503, {"Retry-After": 7}), CUT_SHORT]
    stand_in.script["POST"] += [
        (429, {"Retry-After": in_9_seconds}),
        HANG_UP,
        408,
        (502, {"Retry-After": "?"}),
    ]
    assert device.check_in(stand_in.url, POINT) == "sent"
    assert len(stand_in.posted) == 5 and len(set(stand_in.posted)) == 1
    assert 7 < clock[0] < 8 and 9 < clock[2] < 10 and clock[3] <= clock[4] <= clock[5] <= 2


def test_a_report_outlives_an_outage_and_a_restart(stand_in, device, clock, tmp_path):
    stand_in.script["POST"] += [503] * 100
    with pytest.raises(CollectorError, match="503"):
        device.check_in(stand_in.url, POINT, timeout=10)
    assert 2 < sum(clock) < 10
    stand_in.script["POST"].clear()
    restarted = Device(tmp_path / "memory", max_epsilon=4, budget=4)
    assert restarted.check_in(stand_in.url, [99, 49]) == "sent"
    assert len(set(stand_in.posted)) == 1 and restarted.spent == 4


@pytest.mark.parametrize("status", [400, 403, 410])
def test_a_final_no_is_not_sent_again(stand_in, device, status):
    stand_in.script["POST"].append(status)
    try:
        outcome = device.check_in(stand_in.url, POINT)
    except CollectorError as error:
        outcome = error.status
    assert outcome == ("late" if status == 410 else status)
    assert device.check_in(stand_in.url, POINT) == "done" and len(stand_in.posted) == 1


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_redirect_is_not_followed_and_loses_no_report(stand_in, device, method):
    stand_in.script[method].append((302, {"Location": "/elsewhere"}))
    with pytest.raises(CollectorError, match="302"):
        device.check_in(stand_in.url, POINT)
    assert device.check_in(stand_in.url, POINT) == "sent" and "/elsewhere" not in stand_in.paths


def test_an_oversized_round_is_refused(stand_in, tmp_path):
    small = Device(tmp_path / "memory", max_epsilon=4, budget=8, max_parameter_bytes=100)
    with pytest.raises(Refusal, match="larger than"):
        small.check_in(stand_in.url, POINT)


@pytest.mark.parametrize(
    "url", ["127.0.0.1:8080", "file:///run", "http://", "http://127.0.0.1:x", None]
)
def test_what_is_no_collectors_address_is_refused(device, url):
    with pytest.raises(InputError, match="URL"):
        device.check_in(url, POINT)


def test_a_released_memory_keeps_its_spending_and_its_version(stand_in, tmp_path):
    path = shutil.copy(RELEASED / "device.sqlite", tmp_path)
    device = Device(path, max_epsilon=4, budget=100)
    before = device.spent
    assert [device.check_in(stand_in.url, POINT) for _ in range(2)] == ["sent", "done"]
    assert 0 < before == device.spent - 4
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
