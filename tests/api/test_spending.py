"""What an estimator's fits spend: central targets, shared budgets, and doubtful arguments."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from ldp_kmeans import InputError, LocalKMeans, PrivacyBudget
from ldp_kmeans.mechanisms.accountant import local_epsilon
from ldp_kmeans.mechanisms.randomizer import Randomizer
from tests import support

X = support.blobs(20_000)


def estimator(**options):
    return LocalKMeans(3, **{"bounds": support.BOUNDS, "protocol": "one-round", **options})


@pytest.mark.parametrize("copy", [lambda e: e, clone, lambda e: pickle.loads(pickle.dumps(e))])
def test_a_central_epsilon_replaces_the_default_and_not_a_stated_epsilon(copy):
    def spent(**options):
        return copy(estimator(**options)).fit(X).model_.guarantee.epsilon

    assert spent() == spent(epsilon=1.0, central_epsilon=1) == 1
    assert spent(central_epsilon=1) == local_epsilon(1, 1e-7, len(X)) > 5


def test_settings_keep_their_epsilon_when_copied_for_part_of_the_users():
    settings = support.settings(epsilon=None, central_epsilon=0.5)
    assert replace(settings, users=3000).epsilon == settings.epsilon > 4


@pytest.mark.filterwarnings("ignore")
def test_a_grid_search_stops_at_the_budget(monkeypatch):
    budget = PrivacyBudget(6.3)
    search = GridSearchCV(estimator(epsilon=2.1, budget=budget), {"n_clusters": [2, 3]}, cv=2)
    with pytest.raises(InputError, match=r"exceed PrivacyBudget\(6.3\), of which epsilon 6.3"):
        search.fit(X)
    monkeypatch.setattr(Randomizer, "respond", lambda *_: pytest.fail("a report was drawn"))
    with pytest.raises(InputError, match="exceed"):
        pickle.loads(pickle.dumps(estimator(budget=budget))).fit(X)


def test_a_fit_that_is_refused_spends_nothing():
    budget = PrivacyBudget(5)
    composed = {"protocol": "weighted-centers", "accounting": "composed", "delta": 1e-9}
    for options in ({"bounds": None}, composed):
        with pytest.raises(InputError):
            estimator(budget=budget, **options).fit(X)
    assert budget.spent == 0


def test_a_copy_of_a_budget_in_another_process_cannot_be_spent():
    program = (
        "import pickle, sys; budget = pickle.load(sys.stdin.buffer); print(budget.spent)\n"
        "budget._spend(1, 0)"
    )
    fitted = estimator(epsilon=4, budget=PrivacyBudget(50)).fit(X)
    other = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(fitted.budget), capture_output=True
    )
    assert other.stdout == b"4.0\n" and b"a copy from another process" in other.stderr


@pytest.mark.parametrize("method", ["fit", "fit_predict", "fit_transform"])
def test_ids_in_the_place_of_y_are_warned_of(method):
    with pytest.warns(UserWarning, match="user_ids="):
        getattr(estimator(epsilon=4), method)(X, np.arange(len(X)))


@pytest.mark.filterwarnings("ignore:.*clusters")
@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "weighted-centers", "accounting": "composed", "delta": 0.9},
        {"protocol": "weighted-centers", "accounting": "composed", "delta": 1e-4},
        {"central_delta": 1e-3},
    ],
)
def test_a_delta_that_empties_the_guarantee_is_warned_of(options):
    with pytest.warns(UserWarning) as caught:
        estimator(epsilon=4, **options).fit(X)
    assert any("too large for 20,000 users" in str(warning.message) for warning in caught)
