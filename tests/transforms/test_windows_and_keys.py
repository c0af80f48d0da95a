import apache_beam as beam
import numpy as np
import pytest
from apache_beam.testing.test_stream import TestStream as Script
from apache_beam.transforms import trigger, window

from ldp_kmeans import Domain, InputError
from ldp_kmeans.pipelines.runner import job, new_pipeline, parse_options
from ldp_kmeans.protocols.keyed import KeyedProgress
from ldp_kmeans.transforms import (
    Enroll,
    FirstRound,
    PrivateClusters,
    PrivateClustersPerKey,
    RunRound,
)
from tests import support
from tests.transforms import windowed
from tests.transforms.windowed import DAY, USERS

SETTINGS = support.settings(USERS, epsilon=10)
QUICK = support.settings(USERS, epsilon=10, protocol="one-round")


def test_each_window_gets_a_model_of_its_own_users(tmp_path):
    with job(parse_options()) as (pipeline, _):
        users = windowed.northern(windowed.pairs(pipeline)) | Enroll(support.DOMAIN)
        users | PrivateClusters(SETTINGS) | beam.WithKeys("north") | windowed.keep(tmp_path)
    models = windowed.kept(tmp_path)
    assert models.keys() == {(0, "north"), (1, "north")}
    windowed.assert_each_has_its_own_clusters(models)


def test_each_listed_key_gets_a_model_in_each_sliding_window_and_no_other_key_does(tmp_path):
    with job(parse_options()) as (pipeline, _):
        pairs = windowed.pairs(pipeline, window.SlidingWindows(2 * DAY, DAY))
        pairs | PrivateClustersPerKey(QUICK, keys=["west", "south"]) | windowed.keep(tmp_path)
    models = windowed.kept(tmp_path)
    assert {name: model.users for name, model in models.items()} == {
        **{(day, "west"): 0 for day in (-1, 0, 1)},
        **{(-1, "south"): USERS, (0, "south"): 2 * USERS, (1, "south"): USERS},
    }
    windowed.assert_each_has_its_own_clusters({(1, "south"): models[1, "south"]})


def test_a_key_with_too_few_users_for_the_central_epsilon_is_withheld_alone(tmp_path):
    settings = support.settings(USERS, protocol="one-round", central_epsilon=1, seed=None)
    pairs = [(np.int64(7), support.blobs(USERS)), *[(8, beam.Row(y=1, x=2))] * 50]
    with job(parse_options()) as (pipeline, _):
        elements = pipeline | beam.Create(pairs).with_output_types(object)
        elements | PrivateClustersPerKey(settings, keys=[7, 8]) | windowed.keep(tmp_path)
    large, small = (windowed.kept(tmp_path)[None, key] for key in (7, 8))
    assert large.users == USERS and large.guarantee.central.epsilon <= 1
    assert not small.sizes.any() and "Too few users" in small.warnings[0]


def test_an_unbounded_input_gives_a_model_for_each_window(tmp_path):
    script = Script()
    for day in (0, 1):
        points = support.blobs(USERS, centers=windowed.CENTERS[day, "north"])
        script.add_elements([window.TimestampedValue(("north", points), day * DAY)])
        script.advance_watermark_to((day + 1) * DAY)
    with job(parse_options(["--streaming"])) as (pipeline, _):
        pairs = pipeline | script.advance_watermark_to_infinity()
        pairs |= beam.WindowInto(window.FixedWindows(DAY))
        pairs | PrivateClustersPerKey(QUICK, keys=["north"]) | windowed.keep(tmp_path)
    models = windowed.kept(tmp_path)
    assert len(models) == 2
    windowed.assert_each_has_its_own_clusters(models)


def test_runs_side_by_side_have_public_randomness_of_their_own():
    runs = [KeyedProgress.begin(SETTINGS, name) for name in ("0 1", "0 2", "0 1")]
    seeds = [run.progress.round.questions[0].seed for run in runs]
    assert seeds[0] == seeds[2] != seeds[1]


@pytest.fixture
def points():
    return new_pipeline(parse_options()) | beam.Create([[1, 2]])


def test_another_domain_is_refused_however_far_upstream(points):
    other = points | "Other" >> Enroll(Domain.box({"x": [0, 100], "y": [-50, 60]}))
    users = (points | Enroll(support.DOMAIN), other) | beam.Flatten() | beam.Reshuffle()
    with pytest.raises(InputError, match="different domains"):
        users | PrivateClusters(SETTINGS)


def test_windows_that_cannot_work_are_refused(points):
    daily = window.FixedWindows(DAY)
    late = points | "Early" >> Enroll(support.DOMAIN) | "Late" >> beam.WindowInto(daily)
    with pytest.raises(InputError, match="WindowInto before Enroll"):
        late | PrivateClusters(SETTINGS)
    users = points | beam.WindowInto(daily) | Enroll(support.DOMAIN)
    with pytest.raises(InputError, match="apply FirstRound to them"):
        (users, points.pipeline | FirstRound(SETTINGS)) | RunRound(SETTINGS)
    with pytest.raises(InputError, match="sessions"):
        points | "Gaps" >> beam.WindowInto(window.Sessions(9)) | "In" >> Enroll(support.DOMAIN)
    again = beam.WindowInto(
        daily, trigger.AfterCount(1), accumulation_mode=trigger.AccumulationMode.ACCUMULATING
    )
    with pytest.raises(InputError, match="fire once"):
        points.pipeline | Script() | "Again" >> again | "Panes" >> Enroll(support.DOMAIN)


@pytest.mark.parametrize("keys", [[], ["a", "a"], "abc"])
def test_keys_must_be_a_list_of_distinct_keys(keys):
    with pytest.raises((InputError, TypeError), match="keys must"):
        PrivateClustersPerKey(SETTINGS, keys=keys)
