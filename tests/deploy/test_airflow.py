import json
import os
import subprocess

from ldp_kmeans.server.nights import Nights


def test_the_dag_runs_nights_and_fails_when_the_budget_is_spent(site, deploy, tools, tmp_path):
    environment = {
        **os.environ,
        "AIRFLOW_HOME": str(tmp_path / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(deploy / "airflow"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
        "AIRFLOW__CORE__HOSTNAME_CALLABLE": "socket.gethostname",  # the default asks DNS
        "AIRFLOW_VAR_LDP_KMEANS_CONFIG": str(site / "nightly.toml"),
        "AIRFLOW_VAR_LDP_KMEANS_EXECUTABLE": str(tools / "ldp-kmeans"),
    }

    def airflow(*arguments, succeeds=True):
        command = [tools.parents[1] / "airflow/bin/airflow", *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
        assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
        return done.stdout + done.stderr

    test = ("dags", "test", "ldp_kmeans_nightly")
    airflow("db", "migrate")
    airflow(*test, "2026-03-02")
    airflow(*test, "--conf", json.dumps({"date": "2026-03-02"}))
    nights = Nights(str(site / "state"))
    finished = nights.ledger().finished
    assert list(finished) == ["2026-03-01", "2026-03-02"]
    assert finished["2026-03-02"].compared_with == "2026-03-01"

    config = site / "nightly.toml"
    config.write_text(config.read_text().replace("budget = 26", "budget = 2"))
    assert "past the budget" in airflow(*test, "2026-03-09", succeeds=False)
    assert len(nights.ledger().charges) == 2
