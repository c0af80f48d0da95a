import shutil

import pytest

from ldp_kmeans import InputError
from ldp_kmeans.server.collector.series import Series
from ldp_kmeans.server.run_directory import RunDirectory
from tests.server.collector.serving import eventually, finish_empty, messages, new_run, serving


def test_collectors_go_on_to_the_same_next_run_and_take_its_reports(tmp_path):
    run, flags = new_run(tmp_path), ("--next", tmp_path / "runs", "--every", 0)
    (old,) = messages(run)
    with serving(run, *flags) as first, serving(run, *flags) as second:
        finish_empty(run)
        eventually(lambda: first.round().run == second.round().run != run.run)
        following = RunDirectory.load(str(tmp_path / "runs/000001"))
        assert (first.round().run, following.lineage.after) == (following.run, run.run)
        assert [second.post(body).status for body in (*messages(following), old)] == [204, 410]


def test_a_next_run_waits_for_its_time_and_a_restart_finds_the_newest(tmp_path):
    first, folder = new_run(tmp_path), str(tmp_path / "runs")
    at_once, daily = Series(folder, 0), Series(folder, 86400)
    assert at_once.after(first) is None
    finish_empty(first)
    assert daily.after(first) is None and daily.resume(first) is first
    second = at_once.after(first)
    assert daily.after(first).run == second.run
    with pytest.raises(InputError, match="do not follow"):
        daily.resume(new_run(tmp_path, "other"))

    finish_empty(second)
    third = at_once.after(second)
    shutil.rmtree(second.path)
    assert third.path.endswith("000002") and daily.resume(first).run == third.run
