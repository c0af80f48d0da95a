"""The commands on a real Flink cluster, submitted with the two flags that the docs give."""

import sys
from pathlib import Path

import apache_beam as beam
import numpy as np
import pytest

from ldp_kmeans import load_model
from ldp_kmeans.schemas.reports import encode_each
from ldp_kmeans.transforms import Enroll, PrivateClusters, PrivateClustersPerKey
from tests import support
from tests.cluster.launching import launched, main_job, new_topic, until, until_open
from tests.runs import dead_letters, open_run, read_reports, respond
from tests.transforms import windowed

USERS = 150_000


def on(cluster):
    return ("--runner", "FlinkRunner", "--flink_master", cluster.flink_master)


def submitted(cluster, *words, **how):
    return launched(*words, *on(cluster), **how)


def fit_of(folder, users=USERS):
    (folder / "parts").mkdir()
    for number, part in enumerate(np.split(support.blobs(users), 6)):
        ids = np.arange(len(part)) + number * len(part)
        support.write_table(folder / f"parts/{number}.parquet", part, who=ids)
    bounds = support.write_bounds(folder)
    return ("fit", folder / "parts", "--k", 3, "--epsilon", 4, "--bounds", bounds, "--seed", 1)


def assert_same_as_locally(words, folder, users=USERS):
    """Seeded coins follow the user and tallies are integers, so the runner changes nothing."""
    assert support.run(*words, "--output", folder / "local") == 0
    there, here = load_model(folder / "flink"), load_model(folder / "local")
    assert there.users == users
    assert [record.users for record in there.rounds] == [record.users for record in here.rounds]
    assert there.centers == pytest.approx(here.centers, abs=1e-6)
    assert support.worst_miss(there.centers) < 3


@pytest.mark.parametrize(
    ("protocol", "flags"),
    [
        ("adaptive", ()),
        ("weighted-centers", ("--tolerable_checkpoint_failure_number=3", "--app_name=other")),
        ("one-round", ("--environment_type=LOOPBACK",)),
    ],
    ids=["adaptive", "weighted-centers", "one-round"],
)
def test_fit_gives_the_local_result(cluster, tmp_path, protocol, flags):
    words = (*fit_of(tmp_path), "--protocol", protocol)
    with submitted(cluster, *words, "--output", tmp_path / "flink", *flags) as process:
        job = main_job(process, cluster)
    assert max(step["parallelism"] for step in cluster.rest(f"/jobs/{job}")["vertices"]) == 2
    assert_same_as_locally(words, tmp_path)


def test_fit_counts_each_user_once_when_a_task_manager_dies(cluster, tmp_path):
    users = 20 * USERS  # enough for the job to be still running when the blow falls
    words = (*fit_of(tmp_path, users), "--user-id", "who")
    with submitted(cluster, *words, "--output", tmp_path / "flink") as process:
        job = main_job(process, cluster)

        def second_round_has_begun():
            steps = cluster.rest(f"/jobs/{job}")["vertices"]
            return any(
                "Round 1/" in step["name"] and step["status"] == "FINISHED" for step in steps
            )

        until(process, second_round_has_begun)
        cluster.kill_task_manager(0)
        assert not (tmp_path / "flink/model.avro").exists()
        cluster.start_task_managers()
    assert cluster.rest(f"/jobs/{job}/exceptions")["exceptionHistory"]["entries"]
    assert_same_as_locally(words, tmp_path, users)


def test_a_night_on_flink_follows_a_local_one(cluster, tmp_path):
    words = (
        "nightly",
        *fit_of(tmp_path)[1:],
        "--state",
        tmp_path / "state",
        "--budget",
        8,
        "--date",
    )
    assert support.run(*words, "2026-03-01") == 0
    with submitted(cluster, *words, "2026-03-02"):
        pass
    first, second = (load_model(tmp_path / f"state/2026-03-0{day}") for day in (1, 2))
    ordered = [model.centers[np.argsort(model.cluster_ids)] for model in (first, second)]
    assert ordered[0] == pytest.approx(ordered[1], abs=1)
    assert support.run(*words, "2026-03-03") == 2


WORKER = f"""#!{sys.executable}
import sys, apache_beam
from ldp_kmeans.cli.worker import main
{{}}
main()
"""
OLDER_BEAM = """
apache_beam.__version__ = "2.60.0"
apache_beam.transforms.environments.sdk_base_version_capability = lambda: "beam:version:2.60.0"
"""
NO_PACKAGE = "sys.modules['ldp_kmeans'] = None"


@pytest.mark.parametrize(
    ("worker", "remedy"),
    [
        (None, "cannot run"),
        (OLDER_BEAM, "apache-beam==2.60.0"),
        (NO_PACKAGE, "lack this version of ldp-kmeans"),
    ],
    ids=["missing", "older", "bare"],
)
def test_a_night_is_not_charged_when_the_workers_cannot_work(
    cluster, tmp_path, capsys, worker, remedy
):
    program, state = tmp_path / "worker", tmp_path / "state"
    if worker:
        program.write_text(WORKER.format(worker))
        program.chmod(0o755)
    night = ("--state", state, "--budget", 8, "--date", "2026-03-01")
    workers = ("--environment_type=PROCESS", f"--environment_options=process_command={program}")
    assert support.run("nightly", *fit_of(tmp_path)[1:], *night, *on(cluster), *workers) == 2
    assert remedy in capsys.readouterr().err
    assert not list(state.glob("ledger/*"))


def test_a_stream_whose_job_is_cancelled_fails(cluster, tmp_path):
    with submitted(cluster, "stream", open_run(tmp_path).path, status=1) as process:
        main_job(process, cluster)
        cluster.cancel_jobs()


def test_a_launcher_that_is_told_to_stop_takes_its_job_along(cluster, tmp_path):
    with submitted(cluster, "stream", open_run(tmp_path).path, status=130) as process:
        job = main_job(process, cluster)
        process.terminate()
    assert cluster.rest(f"/jobs/{job}")["state"] in ("CANCELLING", "CANCELED")


def test_windows_and_keys_each_get_their_model(cluster, tmp_path):
    settings = support.settings(windowed.USERS, epsilon=10, rounds=3)
    for folder in ("keys", "windows"):
        (tmp_path / folder).mkdir()
    with beam.Pipeline(argv=[*cluster.flags(), "--parallelism=2"]) as pipeline:
        pairs = windowed.pairs(pipeline)
        by_key = pairs | PrivateClustersPerKey(settings, keys=["north", "south", "west"])
        by_key | "Keep keys" >> windowed.keep(tmp_path / "keys")
        by_window = windowed.northern(pairs) | Enroll(settings.domain) | PrivateClusters(settings)
        by_window | beam.WithKeys("north") | "Keep windows" >> windowed.keep(tmp_path / "windows")
    keys, windows = windowed.kept(tmp_path / "keys"), windowed.kept(tmp_path / "windows")
    assert [keys.pop((day, "west")).users for day in (0, 1)] == [0, 0]
    assert (keys.keys(), len(windows)) == (windowed.CENTERS.keys(), 2)
    for models in (keys, windows):
        windowed.assert_each_has_its_own_clusters(models)


def test_predict_labels_every_row(cluster, tmp_path):
    assert support.run(*fit_of(tmp_path), "--output", tmp_path / "model") == 0
    words = ("predict", tmp_path / "model", tmp_path / "parts", "--output")
    with submitted(cluster, *words, tmp_path / "there.csv"):
        assert support.run(*words, tmp_path / "here.csv") == 0
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


@pytest.mark.parametrize(
    ("source", "protocol"), [("folder", "adaptive"), ("kafka", "weighted-centers")]
)
def test_stream_reaches_centres_across_a_restart_from_a_checkpoint(
    cluster, broker, tmp_path, source, protocol
):
    run, kafka = open_run(tmp_path, protocol, USERS), ()
    if source == "kafka":
        kafka = ("--kafka", broker.kafka, "--topic", new_topic(broker, 200))
    pace = ("--window", 1, "--checkpointing_interval=2000")
    with submitted(cluster, "stream", run.path, *pace, *kafka) as process:
        job = main_job(process, cluster)

        def checkpoints(kind):
            return cluster.rest(f"/jobs/{job}/checkpoints")["counts"][kind]

        for index in range(len(run.expected_reports)):
            until_open(process, run, index)
            if index == 2:
                # Half of this round is in the checkpoint, and must be neither lost nor doubled.
                respond(run, "--dropout", 0.5, *kafka)
                target, restored = checkpoints("completed") + 3, checkpoints("restored")
                until(process, lambda target=target: checkpoints("completed") >= target)
                cluster.kill_task_manager(1)
                cluster.start_task_managers()
                until(process, lambda restored=restored: checkpoints("restored") > restored)
                assert run.latest().closed_rounds == 2
                counted = forget_answers(run, index)
            respond(run, *kafka)
    model = load_model(run.path)
    missed = {letter["report"] for letter in dead_letters(run) if letter["reason"] == "late"}
    missed -= counted  # a resent copy can be late although its original was counted
    assert model.users + len(missed) == USERS and len(missed) < USERS / 20
    assert dict(run.latest().uncounted)["duplicate"] > run.expected_reports[2] / 3
    assert support.worst_miss(model.centers) < 3
    assert cluster.rest(f"/jobs/{job}")["state"] in ("CANCELLING", "CANCELED")


def forget_answers(run, index):
    """Returns what was sent. Seeded devices then send it again, and the silent half sends too."""
    files = list(Path(run.path).rglob(f"round-{index:03d}-*"))
    sent = [read_reports(file) for file in files if file.suffix == ".avro"]
    for file in files:
        file.unlink()
    return {report.hex() for report in encode_each(np.concatenate(sent))}
