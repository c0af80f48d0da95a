import json
import os
import pickle
import subprocess
import sys

import apache_beam as beam
import numpy as np
import pytest

from ldp_kmeans import InputError, load_model, save_model
from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.pipelines import local
from ldp_kmeans.pipelines.runner import job, parse_options
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import enroll, run_on_blocks
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.transforms import (
    Enroll,
    FirstRound,
    PrivateClusters,
    RunRound,
    SplitCohorts,
    ToModel,
)
from tests import support

VALUES = support.blobs(30_000)


def test_rounds_applied_by_hand_equal_the_loop_in_memory(tmp_path):
    settings = support.settings()
    (block,) = enroll(support.DOMAIN.embed(VALUES).points, 0)
    thirds = [Block(block.points[start::3], block.tickets[start::3]) for start in range(3)]
    with job(parse_options()) as (pipeline, _):
        progress = pipeline | FirstRound(settings)
        for index, cohort in enumerate(pipeline | beam.Create(thirds) | SplitCohorts(settings)):
            progress = (cohort, progress) | f"Round {index}" >> RunRound(settings)
        progress | ToModel(settings) | beam.Map(save_model, tmp_path)
    expected = model_of(settings, run_on_blocks(protocol_for(settings), [block]))
    assert np.array_equal(load_model(tmp_path).centers, expected.centers)


def test_arrays_rows_and_dicts_are_enrolled_once_even_when_bundles_are_retried(tmp_path):
    elements = [VALUES[:29_000], *VALUES[29_000:29_500].tolist()]
    elements += [{"y": y, "x": x, "other": "text"} for x, y in VALUES[29_500:].tolist()]
    settings = support.settings(epsilon=8)
    with job(parse_options(["--direct_runner_bundle_repeat=1"])) as (pipeline, _):
        users = pipeline | beam.Create(elements) | Enroll(settings.domain)
        users | PrivateClusters(settings) | beam.Map(save_model, tmp_path)
    model = load_model(tmp_path)
    assert model.users == 30_000
    assert support.worst_miss(model.centers) < 3


def test_a_bad_point_is_named_without_its_value():
    with pytest.raises(InputError, match="2 numbers") as caught, job(parse_options()) as (p, _):
        p | beam.Create([["secret", 1]]) | Enroll(support.DOMAIN)
    assert "secret" not in str(caught.value)


def test_two_worker_processes_never_share_noise(tmp_path):
    """The same users, under the same tickets and parameters, are randomized on both workers."""
    settings = support.settings(protocol="one-round", seed=None, public_seed=1)
    (block,) = enroll(support.DOMAIN.embed(VALUES).points, 0)
    log = str(tmp_path / "log")

    def note(tally):
        with open(log, "a") as file:
            print(
                json.dumps([os.getpid(), tally[0][1], tally[1].totals.ravel()[:50].tolist()]),
                file=file,
            )

    class Tap(beam.pipeline.PipelineVisitor):
        def visit_transform(self, node):
            if node.full_label.endswith("/Randomize"):
                self.tallies = node.outputs[None]

    flags = ["--direct_running_mode=multi_processing", "--direct_num_workers=2"]
    with job(parse_options(flags)) as (pipeline, _):
        cohort = pipeline | beam.Create([block] * 8)
        (cohort, pipeline | FirstRound(settings)) | RunRound(settings)
        pipeline.visit(tap := Tap())
        tap.tallies | beam.Map(note)
    with open(log) as file:
        first_question = [entry for entry in map(json.loads, file) if entry[1] == 0]
    assert len({pid for pid, _, _ in first_question}) == 2
    assert len({tuple(totals) for _, _, totals in first_question}) == 8


def test_parked_blocks_come_back_from_memory_and_from_disk(monkeypatch):
    monkeypatch.setattr(local, "_STASH_MEMORY", 1000)
    blocks = [enroll(np.full((200, 2), index, "f4"), index)[0] for index in range(3)]
    with local.link(print) as link:
        checks = [pickle.dumps(link.park(block)) for block in blocks]
        assert max(map(len, checks)) < 200
        for check, block in zip(checks[::-1], blocks[::-1]):
            assert np.array_equal(pickle.loads(check).points, block.points)
            assert np.array_equal(pickle.loads(check).tickets, block.tickets)


LISTENING = """
import os, apache_beam as beam
from ldp_kmeans.pipelines.runner import job, parse_options
from tests.sockets import listeners_of
with job(parse_options(["--direct_running_mode=multi_threading"])) as (pipeline, _):
    pipeline | beam.Create([0]) | beam.Map(lambda _: print(*listeners_of(os.getpid())))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_local_workers_are_served_on_loopback_only(request):
    command, root = [sys.executable, "-c", LISTENING], request.config.rootpath
    shown = subprocess.run(
        command, cwd=root, start_new_session=True, capture_output=True, check=True
    )
    assert set(shown.stdout.split()) in ({b"127.0.0.1"}, {b"127.0.0.1", b"::1"})
