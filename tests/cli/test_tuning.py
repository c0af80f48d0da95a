"""The command's shortcuts reach into Beam, so these fail first when a new Beam moves things."""

import inspect

import apache_beam as beam
import pytest
from apache_beam.metrics.metric import Metrics, MetricsFilter
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.worker import statecache
from apache_beam.runners.worker.statesampler import StateSampler
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms import userstate

from ldp_kmeans.cli import tuning

COUNT = userstate.CombiningValueStateSpec("count", sum)


class Counting(beam.DoFn):
    def process(self, element, count=beam.DoFn.StateParam(COUNT)):  # noqa: B008
        yield element


def test_steps_with_state_are_still_told_from_those_without():
    tuning.tune_process()
    borrowing = beam.DoFn()
    borrowing.process = Counting().process
    steps = [beam.DoFn(), Counting(), borrowing] * 2
    assert [userstate.get_dofn_specs(one)[0] for one in steps] == [set(), {COUNT}, {COUNT}] * 2


def test_metrics_are_counted_without_a_profiling_thread(monkeypatch):
    tuning.tune_process()
    threads = []
    monkeypatch.setattr(StateSampler, "run", lambda sampler: threads.append(sampler), raising=False)
    pipeline = beam.Pipeline(FnApiRunner())
    pipeline | beam.Create([3, 4]) | beam.Map(lambda n: Metrics.counter("test", "sum").inc(n))
    (counter,) = pipeline.run().metrics().query(MetricsFilter().with_name("sum"))["counters"]
    assert counter.committed == 7
    assert not threads


def test_no_step_has_its_source_read(monkeypatch):
    tuning.tune_process()
    read = []
    monkeypatch.setattr(inspect, "getsourcelines", read.append)
    beam.ParDo(Counting())
    assert not read


def test_side_inputs_arrive_without_being_weighed(monkeypatch):
    tuning.tune_process()
    monkeypatch.setattr(statecache, "get_deep_size", lambda *_: pytest.fail("weighed"))
    with beam.Pipeline(FnApiRunner()) as pipeline:
        numbers = pipeline | beam.Create([1, 2])
        sums = numbers | beam.Map(lambda own, every: own + sum(every), beam.pvalue.AsList(numbers))
        assert_that(sums, equal_to([4, 5]))
