"""What can be checked of the files that need Docker or Kubernetes to run."""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import zipfile

import pytest
import yaml
from croniter import croniter

from ldp_kmeans.cli.commands import nightly
from ldp_kmeans.cli.main import main
from ldp_kmeans.pipelines.runner import parse_options, runner_name
from ldp_kmeans.server.nights import Nights

DOCKERFILES = ("Dockerfile", "flink/Dockerfile", "dataflow/Dockerfile")


def parsed(arguments):
    assert arguments[0] == "nightly"
    parser = argparse.ArgumentParser(allow_abbrev=False)
    nightly.add_arguments(parser)
    ours, others = parser.parse_known_args(nightly.expand_arguments(arguments[1:]))
    return ours, parse_options(others)


@pytest.fixture
def services(deploy):
    return yaml.safe_load((deploy / "flink/compose.yaml").read_text())["services"]


@pytest.mark.parametrize(
    "command",
    [
        f"hadolint {' '.join(DOCKERFILES)}",
        "check-jsonschema --builtin-schema vendor.compose-spec flink/compose.yaml",
        "check-jsonschema --builtin-schema vendor.compose-spec collector/compose.yaml",
        "kubernetes-validate --strict kubernetes/cronjob.yaml kubernetes/collector.yaml",
    ],
)
def test_validators_accept_the_files(deploy, tools, command):
    name, *arguments = command.split()
    subprocess.run([tools / name, *arguments], cwd=deploy, check=True)


def test_the_build_context_makes_the_whole_package(deploy, tools, tmp_path):
    root, context = deploy.parent, tmp_path / "context"
    context.mkdir()
    for name in re.findall(r"^!(.*)", (root / ".dockerignore").read_text(), re.M):
        (shutil.copytree if (root / name).is_dir() else shutil.copy)(root / name, context / name)
    for dockerfile in DOCKERFILES:
        for paths in re.findall(r"^COPY (?!--from)(.*)", (deploy / dockerfile).read_text(), re.M):
            assert all((context / source).exists() for source in paths.split()[:-1])

    subprocess.run([tools / "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, context], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packaged = set(wheel.namelist())
    folders = re.findall(r'"(\w+)"', re.search(r"FOLDERS = .*", (root / "setup.py").read_text())[0])
    sources = {path.relative_to(root) for name in folders for path in (root / name).rglob("*.py")}
    assert {f"ldp_kmeans/{path}" for path in sources} <= packaged


def test_versions_are_those_of_the_tested_cluster(deploy, services):
    beam = re.search(r"ARG BEAM_VERSION=(.*)", (deploy / "Dockerfile").read_text())[1]
    assert f"<version>{beam}</version>" in (deploy / "cluster/job-server/pom.xml").read_text()
    flink = re.search(r'FLINK = "(.*)"', (deploy / "cluster/fetch.py").read_text())[1]
    assert services["taskmanager"]["image"].startswith(f"flink:{flink}-")


def test_compose_publishes_only_the_dashboard_on_loopback(services):
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:8081:8081"]
    assert all(service.get("network_mode") != "host" for service in services.values())


def test_the_compose_launcher_has_valid_flags(services, site):
    shell, switch, script, name = services["launcher"]["entrypoint"]
    script = script.replace("$$", "$").replace("exec ldp-kmeans", r"printf '%s\n'")
    given = ["nightly", "--config", site / "nightly.toml", "--date", "yesterday"]
    arguments = subprocess.check_output([shell, switch, script, name, *given], text=True)
    assert runner_name(parsed(arguments.splitlines())[1]) == "flink"


def test_the_cron_line_has_valid_flags(deploy, site):
    (line,) = re.findall(r"^[^#].*", (deploy / "crontab").read_text(), re.M)
    words = shlex.split(line)
    assert croniter.is_valid(" ".join(words[:5])) and "%" not in line  # a line break, to cron
    ours, _ = parsed([word.replace("/srv/ldp-kmeans", str(site)) for word in words[6:]])
    assert ours.state == str(site / "state")


def test_the_command_of_the_cronjob_runs_with_its_config(deploy, site, tmp_path):
    config, cronjob = yaml.safe_load_all((deploy / "kubernetes/cronjob.yaml").read_text())
    job = cronjob["spec"]["jobTemplate"]["spec"]
    assert croniter.is_valid(cronjob["spec"]["schedule"])
    assert job["template"]["spec"]["restartPolicy"] == "Never"
    rule = job["podFailurePolicy"]["rules"][0]
    assert (rule["action"], rule["onExitCodes"]["operator"]) == ("FailJob", "NotIn")
    (retried,) = rule["onExitCodes"]["values"]

    data = site.rename(tmp_path / "data")
    for name, text in config["data"].items():
        (tmp_path / name).write_text(text.replace('"/data/', f'"{data}/'))
    (container,) = job["template"]["spec"]["containers"]
    arguments = [word.replace("=/config/", f"={tmp_path}/") for word in container["args"]]
    arguments = [word.replace("=/dev/", f"={tmp_path}/") for word in arguments]
    ends = []
    for day in (2, 1, 3):
        code = main([*arguments, f"--date=2026-03-0{day}"])
        ends.append((code, json.loads((tmp_path / "termination-log").read_text())["reason"]))
    assert ends == [(2, "no-ledger"), (0, "finished"), (retried, "missing-input")]
    assert list(Nights(str(data / "state")).ledger().finished) == ["2026-03-01"]
