"""Dataflow's options are only ever used through offline.py."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

OFFLINE = Path(__file__).with_name("offline.py")
NO_SAMPLING = "disable_always_on_exception_sampling"
DATAFLOW = [
    "--runner=DataflowRunner",
    "--project=example-project",
    "--region=europe-west1",
    "--job_name=ldp-kmeans",
    "--temp_location=gs://example-bucket/temp",
    "--staging_location=gs://example-bucket/staging",
    "--no_auth",
]
DRY_RUN = [*DATAFLOW, "--dry_run=True"]
TEMPLATE = ["--template_location=gs://example-bucket/job", '--labels={"team":"maps"}']
FIT = ["--k=3", "--epsilon=2", "--bounds=bounds.json", "--output=out"]


def offline(folder, *command):
    environment = {**os.environ, "LDP_KMEANS_WORKER_IMAGE": "example/ldp-kmeans:1"}
    return subprocess.run(
        [sys.executable, OFFLINE, *command],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )


def built_job(folder, *command):
    done = offline(folder, *command)
    assert done.returncode == 0, done.stderr
    job = json.loads((folder / "job.json").read_text())
    assert NO_SAMPLING in job["options"]["experiments"]
    assert {"Randomize", "Tally", "Save"} <= {step.rpartition("/")[2] for step in job["steps"]}
    assert not (folder / "out").exists() and not (folder / "state").exists()
    return job


@pytest.mark.parametrize(
    "call", ["socket.create_connection(('127.0.0.1', {}))", "grpc.insecure_channel('127.0.0.1:{}')"]
)
def test_the_guard_holds(tmp_path, call):
    with socket.create_server(("127.0.0.1", 0)) as server:
        program = "import grpc, socket; " + call.format(server.getsockname()[1])
        (tmp_path / "call.py").write_text(program)
        assert "the network is disabled" in offline(tmp_path, "call.py").stderr


@pytest.mark.parametrize("protocol", ["adaptive", "weighted-centers", "one-round"])
def test_fit_is_one_graph_without_sampling(site, tools, protocol):
    flags = [f"--protocol={protocol}", "--experiments=use_runner_v2", "--sdk_location=container"]
    job = built_job(site, tools / "ldp-kmeans", "fit", "visits", *FIT, *DRY_RUN, *flags)
    assert "use_runner_v2" in job["options"]["experiments"]


@pytest.mark.parametrize(
    "parameters",
    [
        [
            "--config=nightly.toml",
            "--date=2026-03-01",
            "--user_id=device",
            "--radius=",
            "--redo=true",
        ],
        ["--command=fit", "--input=visits", "--user_id=device", *FIT],
    ],
)
def test_the_template_builds_a_job_and_exits(site, deploy, parameters):
    job = built_job(site, deploy / "dataflow/launcher.py", *DRY_RUN, *TEMPLATE, *parameters)
    assert job["options"]["sdk_container_image"] == "example/ldp-kmeans:1"
    assert any(step.endswith("By user") for step in job["steps"])


def test_a_state_that_workers_cannot_reach_is_refused_before_the_charge(site, tools):
    flags = ["--config=nightly.toml", "--date=2026-03-01", *DATAFLOW]
    done = offline(site, tools / "ldp-kmeans", "nightly", *flags)
    assert done.returncode == 2 and "cannot reach a local --state" in done.stderr
    assert not (site / "state").exists()


def test_the_metadata_fits_the_api_and_the_commands(site, deploy):
    (site / "check.py").write_text(
        """
import argparse, re, sys
from pathlib import Path
from google.cloud.dataflow_v1beta3 import TemplateMetadata
from ldp_kmeans.cli.commands import fit, nightly

actions = {}
for command in (fit, nightly):
    command.add_arguments(parser := argparse.ArgumentParser())
    actions |= {action.dest: action for action in parser._actions}
for parameter in TemplateMetadata.from_json(Path(sys.argv[1]).read_text()).parameters:
    patterns = [re.compile(pattern) for pattern in parameter.regexes]
    if parameter.name != "command":
        for choice in actions[parameter.name].choices or ():
            assert all(pattern.fullmatch(choice) for pattern in patterns), choice
        print(parameter.name)
"""
    )
    done = offline(site, "check.py", deploy / "dataflow/metadata.json")
    assert done.returncode == 0, done.stderr
    assert {"input", "output", "state", "date", "budget"} <= set(done.stdout.split())
