import base64
import bz2
import socket
import threading
from dataclasses import replace
from types import SimpleNamespace

import apache_beam as beam
import pytest
from apache_beam.internal import pickler
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.runners.portability.portable_runner import PortableRunner

from ldp_kmeans import InputError
from ldp_kmeans.pipelines import failures, following, runner
from ldp_kmeans.pipelines.flink import Flink
from ldp_kmeans.pipelines.trial import Trial
from ldp_kmeans.protocols.guarantee import TooFewUsers
from tests.pipelines import stand_ins


@pytest.fixture
def master():
    with stand_ins.flink() as (address, _):
        yield address


@pytest.fixture
def silent():
    """An address that is taken, and at which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def on_flink(master, *flags):
    return runner.parse_options(["--runner=FlinkRunner", f"--flink_master={master}", *flags])


def test_a_server_that_does_not_answer_is_named(master, silent):
    with pytest.raises(runner.ClusterUnavailable, match=f"no Flink cluster answers at {silent}"):
        runner.check_cluster(on_flink(silent))
    with pytest.raises(runner.ClusterUnavailable, match=f"no Beam job server answers at {silent}"):
        runner.check_cluster(on_flink(master, f"--job_endpoint={silent}", "--job_server_timeout=1"))


def test_a_job_server_that_cannot_run_a_job_fails_the_trial(master):
    with stand_ins.job_server() as endpoint:
        options = on_flink(master, f"--job_endpoint={endpoint}")
        with pytest.raises(runner.ClusterUnavailable, match=r"trial job.*another Flink"):
            runner.check_cluster(options)


def test_a_job_server_needs_java(master):
    with pytest.raises(InputError, match="needs Java"):
        runner.check_cluster(on_flink(master, "--job_server_java_launcher=/no/java"))


def test_the_job_server_says_which_flags_are_real(master):
    runner.parse_options(["--tolerable_checkpoint_failure_number=3"])
    with stand_ins.job_server(newer_option="INTEGER") as endpoint:

        def build(*flags):
            return runner.new_pipeline(on_flink(master, f"--job_endpoint={endpoint}", *flags))

        build("--newer_option", "3")
        with pytest.raises(InputError, match="unknown argument --never_option"):
            build("--never_option=3")
        with pytest.raises(InputError, match="invalid int"):
            build("--newer_option=many")


@pytest.mark.parametrize(
    "flags",
    [("--environment_config=image",), ("--job_endpoint=embed", "--environment_type=LOOPBACK")],
)
def test_a_job_that_would_end_with_its_launcher_must_be_waited_for(master, flags):
    with pytest.raises(InputError, match="--no_wait_until_finish would end"):
        runner.check_cluster(on_flink(master, "--no_wait_until_finish", *flags))
    with pytest.raises(InputError, match="--dry_run would end"):
        runner.check_cluster(on_flink(master, "--dry_run=true", *flags))


def test_a_trial_tells_what_the_workers_lack(tmp_path):
    (file := tmp_path / "input").touch()
    trial = Trial(str(file), str(tmp_path / "out"))
    with pytest.raises(InputError, match="does not show here"):
        trial.on_launcher()
    trial.on_worker()
    trial.on_launcher()
    assert not list((tmp_path / "out").iterdir())
    for change, message in [
        ({"versions": trial.versions | {"Python": "2.7"}}, "the launcher has 2.7"),
        ({"reads": f"{file}-elsewhere"}, "do not see"),
        ({"writes": str(file)}, "lack access"),
    ]:
        with pytest.raises(InputError, match=message):
            replace(trial, **change).on_worker()


def test_a_trial_is_submitted_so_that_any_worker_can_load_it(tmp_path):
    portable = PortableRunner()
    portable.run_portable_pipeline = lambda graph, options: graph
    pipeline = beam.Pipeline(portable, argv=["--environment_type=LOOPBACK"])
    (trial := Trial(None, str(tmp_path))).add_to(pipeline)
    graph = pipeline.run()
    assert "sdk_base" not in str(graph.components.environments)
    (step,) = (t for t in graph.components.transforms.values() if t.unique_name == "Trial")
    pickled = beam_runner_api_pb2.ParDoPayload.FromString(step.spec.payload).do_fn.payload
    assert b"CodeType" not in bz2.decompress(base64.b64decode(pickled))
    pickler.loads(pickled)[0].process(b"")
    trial.on_launcher()


def test_a_workers_error_keeps_its_kind_when_it_comes_back_as_text():
    for text, kind in [
        ("guarantee.TooFewUsers: a reason", TooFewUsers),
        ("errors.StorageError: a reason [while running 'Save']", runner.JobFailed),
    ]:
        with pytest.raises(kind, match=r"^a reason$"), failures.plain_errors(remote=True):
            raise RuntimeError(f"Traceback\nldp_kmeans.{text}\n")


class Endless:
    def __init__(self):
        self.cancelled = threading.Event()

    def wait_until_finish(self):
        self.cancelled.wait(60)
        return "CANCELLED"


def test_a_job_that_restarts_on_bad_input_is_cancelled_and_its_namesake_is_not(caplog):
    with stand_ins.flink() as (master, answers):
        jobs = answers["jobs/overview"]["jobs"]
        jobs.append({"jid": "older", "name": "night", "end-time": -1})
        job, result = following.FlinkJob(Flink(master), "night"), Endless()
        jobs.append({"jid": "ours", "name": "night", "end-time": -1})
        traces = [
            "java.lang.Exception: outer\n\tat here\nCaused by: java.io.IOException: a lost worker",
            "Traceback\nldp_kmeans.mechanisms.errors.InputError: no topic [while running 'Poll']",
        ]
        entries = [{"timestamp": time, "stacktrace": text} for time, text in enumerate(traces)]
        answers["jobs/ours/exceptions"] = {"exceptionHistory": {"entries": entries}}
        with pytest.raises(InputError, match=r"^no topic$"):
            following.follow(
                result, job.watch, lambda: (job.cancel(result), result.cancelled.set()), 0
            )
    assert answers["cancelled"] == ["ours"]
    assert caplog.messages == ["the job on Flink met a failure: java.io.IOException: a lost worker"]


def test_a_job_that_is_still_being_uploaded_is_cancelled_when_it_appears():
    with stand_ins.flink() as (master, answers):

        class Uploading:
            @property
            def state(self):
                answers["jobs/overview"]["jobs"] = [{"jid": "ours", "name": "fit", "end-time": -1}]
                return "RUNNING"

        following.FlinkJob(Flink(master), "fit").cancel(Uploading())
    assert answers["cancelled"] == ["ours"]


def test_a_job_that_someone_else_cancelled_has_failed():
    (result := Endless()).cancelled.set()
    with pytest.raises(runner.JobFailed, match="CANCELLED"):
        following.follow(result, lambda: False, lambda: None, 1)


def test_a_finished_jobs_stream_of_states_is_not_left_open():
    result = SimpleNamespace(wait_until_finish=lambda: "DONE", _state_stream=iter(["the end"]))
    following.follow(result, lambda: False, lambda: None, 0.01)
    assert list(result._state_stream) == []
