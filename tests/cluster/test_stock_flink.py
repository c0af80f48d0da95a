"""docs/operators/flink.md, followed to the letter on a Flink that has only its defaults."""

import os
import re
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from deploy.cluster import fetch, services
from ldp_kmeans import load_model
from ldp_kmeans.server.run_directory import RunDirectory
from tests import support
from tests.cluster.launching import main_job, running, started, until
from tests.runs import dead_letters

USERS = 1_000_000
PAGE = (fetch.ROOT / "docs/operators/flink.md").read_text()
FLAGS, BATCH, STREAM = re.findall(r"^```bash\n(.*?)^```", PAGE, re.M | re.S)
ADDRESS_OR_MEMORY = re.compile(r"address|host|port|tmp|memory|cpu\.cores")


@pytest.fixture(scope="module")
def stock():
    with started("tests_stock", stock=True) as cluster:
        stated = (line.partition(":")[0] for line in (cluster.folder / "config.yaml").open())
        assert all(map(ADDRESS_OR_MEMORY.search, stated))
        yield cluster


@pytest.fixture
def shell(stock, tmp_path):
    """Runs a block of the page, in a folder with the files that it speaks of."""
    x, y = support.blobs(USERS).T
    pq.write_table(pa.table({"x": x, "y": y}), tmp_path / "visits.parquet", row_group_size=100_000)
    support.write_bounds(tmp_path)
    site = {
        "FLINK": stock.flink_master,
        "JAR": str(fetch.JOB_SERVER_JAR),
        "JAVA_TOOL_OPTIONS": " ".join(services.JAVA[1:]),  # the job server starts sooner
        "VENV": str(fetch.PYTHON.parents[1]),
        "PATH": f"{fetch.PYTHON.parent}{os.pathsep}{os.environ['PATH']}",
    }
    yield lambda block, **how: running(
        ["bash", "-e", "-c", FLAGS + block], cwd=tmp_path, env=os.environ | site, **how
    )
    stock.cancel_jobs()


def assert_found(folder):
    model = load_model(folder)
    assert model.users == USERS and support.worst_miss(model.centers) < 3


def test_a_fit_that_loses_a_task_manager_and_a_night(stock, shell, tmp_path):
    with shell(BATCH) as process:
        job = main_job(process, stock)
        # The REST API's answers are up to three seconds old.
        log = stock.servers["jobmanager"].log
        until(process, lambda: "to DEPLOYING" in log.read_text().partition(job)[2])
        for index in (0, 1):
            stock.kill_task_manager(index)
        stock.start_task_managers()
    assert stock.rest(f"/jobs/{job}/exceptions")["exceptionHistory"]["entries"]
    assert max(step["parallelism"] for step in stock.rest(f"/jobs/{job}")["vertices"]) == 2
    assert_found(tmp_path / "out")
    assert_found(tmp_path / "state/2026-03-01")


def test_a_stream_of_a_million_reports(stock, shell, tmp_path):
    with shell(STREAM) as process:
        job = main_job(process, stock)
    assert_found(tmp_path / "run")
    assert dead_letters(RunDirectory.load(str(tmp_path / "run"))) == []
    assert Path(tmp_path, "checkpoints", job).exists()
    assert job not in stock.active_jobs() or stock.rest(f"/jobs/{job}")["state"] == "CANCELLING"


def test_a_stream_without_a_folder_for_checkpoints_is_refused(stock, tmp_path, capsys):
    run = RunDirectory.create(str(tmp_path), support.settings())
    flags = ("--runner=FlinkRunner", "--flink_master", stock.flink_master)
    assert (
        support.run("stream", run.path, *flags, "--flink_job_server_jar", fetch.JOB_SERVER_JAR) == 2
    )
    assert "--state_backend_storage_path" in capsys.readouterr().err
