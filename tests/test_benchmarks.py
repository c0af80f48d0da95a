"""The benchmarks reach into the source, and are run too seldom to show when it has moved."""

import importlib
import pkgutil

import numpy as np
import pytest

import benchmarks
from benchmarks import liars
from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.cell_sums import CellSums
from ldp_kmeans.mechanisms.hadamard_sums import HadamardSums
from ldp_kmeans.protocols.adaptive.queries import Offsets
from ldp_kmeans.protocols.rounds import Question


@pytest.mark.parametrize("name", [one.name for one in pkgutil.iter_modules(benchmarks.__path__)])
def test_a_benchmark_loads_and_says_what_it_is_for(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__


@pytest.mark.parametrize("kind", [CellSums, HadamardSums])
def test_a_liars_pull_is_what_the_server_would_add_up(kind):
    query, corner = Offsets(np.zeros((1, 4)), np.ones(1)), np.full(4, 0.5, np.float32)
    question = Question("offsets", (0, public.SLOTS), 1, query, kind.best(2, 1, 4, 0))
    tickets = public.sequence(0, np.arange(20))
    symbols, pulls = liars.loudest(question, corner, tickets)
    alone = (question.tally(symbols[[user]], tickets[[user]]).totals for user in range(20))
    added = [question.oracle._decoded(totals[:, :-1])[0] @ corner for totals in alone]
    assert pulls == pytest.approx(np.abs(added), abs=1e-5)
