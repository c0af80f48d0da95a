import socket
import sys

import pytest

from ldp_kmeans.server.collector import service
from tests import support
from tests.server.collector.serving import finish_empty, key_file, new_run


@pytest.fixture
def run(tmp_path):
    return new_run(tmp_path)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--port 70000", "port"),
        ("--host=", "host"),
        ("--cors app.example", "origin"),
        ("--cors https://app.example/page", "origin"),
        ("--pass-key nowhere", "--pass-key"),
        ("--pass-key=", "--pass-key"),
        ("--pass-key key", "32 bytes"),
        ("--quota 0", "quota"),
        ("--no-job --deadline 2h", "--deadline"),
        ("--every 1d", "--next"),
        ("--next runs --every nan", "time"),
        ("--next runs --until-finished", "not allowed"),
        ("--topic reports", "--kafka"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_served(
    run, tmp_path, monkeypatch, capsys, flags, named
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(service, "serve", lambda *_, **__: pytest.fail("it served"))
    key_file(tmp_path, "secret")
    assert support.run("serve", run.path, "--port", 0, *flags.split()) == 2
    assert named in capsys.readouterr().err
    assert not (tmp_path / "run/collector").exists()


def test_a_taken_port_is_named(run, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert support.run("serve", run.path, "--port", port) == 1
    assert f"127.0.0.1, port {port}" in capsys.readouterr().err


def test_a_missing_extra_is_named(run, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert support.run("serve", run.path, "--port", 0) == 2
    assert ".[serve]" in capsys.readouterr().err


def test_it_listens_on_loopback_and_a_run_that_heard_nobody_does_not_exit_0(
    run, monkeypatch, capsys
):
    serve, hosts = service.serve, []

    def noted(desk, server, listener, **options):
        hosts.append(listener.getsockname()[0])
        serve(desk, server, listener, **options)

    monkeypatch.setattr(service, "serve", noted)
    finish_empty(run)
    assert support.run("serve", run.path, "--port", 0, "--until-finished") == 1
    assert hosts == ["127.0.0.1"] and "no report was counted" in capsys.readouterr().err
