"""The deployment files' commands, with their paths moved under a folder of the test's."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

from ldp_kmeans.server.collector import service
from tests import support
from tests.server.collector.serving import key_file

DEPLOY = Path(__file__).parents[3] / "deploy"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Runs commands, and returns the desk of the last, without listening beyond loopback."""
    desks, listen = [], service.listen
    monkeypatch.setattr(service, "listen", lambda host, port: listen("127.0.0.1", 0))
    monkeypatch.setattr(service, "serve", lambda desk, *_, **__: desks.append(desk))
    support.write_bounds(tmp_path), key_file(tmp_path)

    def run(*commands):
        for words in commands:
            moved = [re.sub("/(data|config|passes)/", f"{tmp_path}/", word) for word in words]
            assert support.run(*moved) == 0
        return desks.pop()

    return run


def test_compose_serves_the_run_that_its_comment_opens_on_loopback_only(served):
    text = (DEPLOY / "collector/compose.yaml").read_text()
    collector = yaml.safe_load(text)["services"]["collector"]
    opening = re.search(r"collector (open .*)", text.replace("\\\n#", ""))[1]
    desk = served(shlex.split(opening), collector["command"])
    assert desk.job and desk.watch.series
    assert collector["ports"] == ["127.0.0.1:8080:8080"] and "--port=8080" in collector["command"]


def test_kubernetes_admits_passes_and_publishes_only_the_devices_paths(served):
    text = (DEPLOY / "kubernetes/collector.yaml").read_text()
    _, deployment, _, ingress = yaml.safe_load_all(text)
    pod = deployment["spec"]["template"]["spec"]
    opening = pod["initContainers"][0]["command"][-1].partition("ldp-kmeans ")[2]
    assert served(shlex.split(opening), pod["containers"][0]["args"]).passes
    assert [path["path"] for path in ingress["spec"]["rules"][0]["http"]["paths"]] == ["/v1/"]
