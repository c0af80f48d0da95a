"""The command's shortcuts reach into Beam, so these fail first when a new Beam moves things."""

import apache_beam as beam
from apache_beam.runners.worker.statesampler import StateSampler
from apache_beam.transforms import userstate
from apache_beam.utils.counters import CounterFactory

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


def test_the_profiling_thread_sleeps_briefly():
    tuning.tune_process()
    assert StateSampler("", CounterFactory()).sampling_period_ms == 1
