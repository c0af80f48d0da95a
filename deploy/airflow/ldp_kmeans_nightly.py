"""Runs `ldp-kmeans nightly` each night, for the day before.

Set the Variable `ldp_kmeans_config` to the TOML file, and `ldp_kmeans_executable` to the command
if it is not on PATH. It stays in an environment of its own, as Beam and Airflow pin differently.
"""

import datetime
import json
import os
import subprocess
import tempfile
from pathlib import Path

from airflow.sdk import CronTriggerTimetable, Param, Variable, dag, get_current_context, task
from airflow.sdk.exceptions import AirflowFailException


@dag(
    schedule=CronTriggerTimetable("30 2 * * *", timezone="UTC"),
    start_date=datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC),
    catchup=False,
    max_active_runs=1,  # each night starts from the one before
    params={
        "date": Param(None, "Another night to run", type=["null", "string"], format="date"),
        "redo": Param(False, "Run a finished date again, and charge it again", type="boolean"),
    },
    doc_md=__doc__,
)
def ldp_kmeans_nightly() -> None:
    # Every attempt is charged, so Airflow never retries: it cannot tell what a lost worker spent.
    # A sensor instead comes back for as long as the command says that it has spent nothing.
    @task.sensor(
        mode="reschedule",
        poke_interval=float(os.environ.get("LDP_KMEANS_RETRY_SECONDS", 1200)),
        timeout=datetime.timedelta(hours=12),
        execution_timeout=datetime.timedelta(hours=6),
        retries=0,
    )
    def fit_night() -> bool:
        context = get_current_context()
        run = context["dag_run"]
        started = run.logical_date or run.run_after  # a manual run may have no logical date
        date = context["params"]["date"] or started.date() - datetime.timedelta(days=1)
        executable = Variable.get("ldp_kmeans_executable", "ldp-kmeans")
        flags = [f"--config={Variable.get('ldp_kmeans_config')}", f"--date={date}"]
        flags += ["--redo"] * context["params"]["redo"]
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "status.json")
            # No shell is involved, so no Variable or parameter can be read as a command.
            done = subprocess.run([executable, "nightly", *flags, f"--status-file={file}"])
            status = json.loads(file.read_text())
        if done.returncode and not status["retry"]:
            raise AirflowFailException(f"{status['reason']}: {status['message']}")
        return done.returncode == 0

    fit_night()


ldp_kmeans_nightly()
