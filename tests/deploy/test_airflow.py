import json
import os
import shlex
import subprocess

from ldp_kmeans.server.nights import Nights


def test_the_dag_runs_nights_and_fails_when_the_budget_is_spent(site, deploy, tools, tmp_path):
    # The first night's input arrives just after the first try at it.
    (site / "visits/2026-03-01").rename(site / "late")
    executable = tmp_path / "ldp-kmeans"
    executable.write_text(
        f"""#!/bin/sh
        cd {shlex.quote(str(site))}
        {shlex.quote(str(tools / "ldp-kmeans"))} "$@"
        status=$?
        if [ -d late ]; then mv late visits/2026-03-01; fi
        exit $status
        """
    )
    executable.chmod(0o755)
    environment = {
        **os.environ,
        "AIRFLOW_HOME": str(tmp_path / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(deploy / "airflow"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
        "AIRFLOW__CORE__HOSTNAME_CALLABLE": "socket.gethostname",  # the default asks DNS
        "AIRFLOW_VAR_LDP_KMEANS_CONFIG": str(site / "nightly.toml"),
        "AIRFLOW_VAR_LDP_KMEANS_EXECUTABLE": str(executable),
        "LDP_KMEANS_RETRY_SECONDS": "1",
    }

    def airflow(*arguments, succeeds=True):
        command = [tools.parents[1] / "airflow/bin/airflow", *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
        assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
        return done.stdout + done.stderr

    test = ("dags", "test", "ldp_kmeans_nightly")
    airflow("db", "migrate")
    assert "ldp-kmeans: error: " in airflow(*test, "2026-03-02")
    airflow(*test, "--conf", json.dumps({"date": "2026-03-02"}))
    nights = Nights(str(site / "state"))
    finished = nights.ledger().finished
    assert list(finished) == ["2026-03-01", "2026-03-02"]
    assert finished["2026-03-02"].compared_with == "2026-03-01"
    airflow(*test, "--conf", json.dumps({"date": "2026-03-02", "redo": True}))
    assert nights.ledger().finished["2026-03-02"].redo == 1

    config = site / "nightly.toml"
    config.write_text(config.read_text().replace("budget = 26", "budget = 2"))
    assert "budget-spent: " in airflow(*test, "2026-03-09", succeeds=False)
    assert len(nights.ledger().charges) == 3
