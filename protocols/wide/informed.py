"""A public sample in few columns: a head start for the adaptive protocol, if the users bear it out.

Beside the first round's own questions, a few users say which public centre they are near. If they
lie as the sample does, the later rounds start from its centres, and find what it lacks as any warm
start does. Otherwise the run goes on as if there were no sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.histogram import Shares, count_variance
from ldp_kmeans.protocols.adaptive import Adaptive, priors
from ldp_kmeans.protocols.adaptive.cells import Cells
from ldp_kmeans.protocols.adaptive.queries import Rings
from ldp_kmeans.protocols.brief import within_rounds
from ldp_kmeans.protocols.protocol import (
    Clusters,
    PlannedQuestion,
    PlannedRound,
    Protocol,
    State,
    spans,
)
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.protocols.wide import sample

VOTE_SIGMAS, VOTE_USERS = 6, 50  # for a public centre of average size
VOTE_PARTS = (0.005, 0.04)  # all that a sample of something else can cost
NEAR = 2.0  # in a public cluster's radii
LEAST_NEAR = 0.4  # of the users must be near a public centre,
MOST_MISMATCH = 0.5  # with shares whose relative variance about the sample's is at most this
LEAST_REST = 0.05  # of the users are expected in clusters that it lacks, whatever the vote says
SETTLING = 0.4  # of the later rounds


@dataclass(frozen=True, eq=False)
class Verdict(State):
    borne_out: bool
    inner: State
    public: Clusters  # the sample's


class Informed(Protocol):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        k, variance = settings.k, count_variance(settings.epsilon, 2 * settings.k)
        voters = max(variance * (VOTE_SIGMAS * k) ** 2, VOTE_USERS * k)
        self._voting = float(np.clip(voters / settings.users, *VOTE_PARTS))
        rest = replace(settings, users=max(round(settings.users * (1 - self._voting)), k))
        self._cold = within_rounds(rest)
        later = len(self._cold.schedule()) - 1
        settling = max(round(SETTLING * later), 1) if k > 1 else later
        # It plans cohorts of its own, but only to foresee the noise; the cold start's are used.
        self._warm = Adaptive(rest, settling_rounds=settling, search_rounds=later - settling)

    def schedule(self) -> list[PlannedRound]:
        names, cohorts = zip(*self._cold.schedule())
        parts = [(1 - self._voting) * (stop - start) for start, stop in cohorts]
        parts[0] += self._voting
        return list(map(PlannedRound, names, spans(parts)))

    def start(self, rng: np.random.Generator) -> Verdict:
        public = sample.clusters_of(sample.rows_of(self.settings), self.settings, rng)
        return Verdict(False, self._cold.start(rng), public)

    def ask(self, state: Verdict, index: int, rng: np.random.Generator) -> list[PlannedQuestion]:
        protocol = self._warm if state.borne_out else self._cold
        questions = protocol.ask(state.inner, index - state.borne_out, rng)
        if index:
            return questions
        public, rest = state.public, 1 - self._voting / self.schedule()[0].cohort[1]
        ballot = Rings(public.centers, public.radii, np.array([NEAR]))
        own = [one._replace(part=(rest * one.part[0], rest * one.part[1])) for one in questions]
        return [*own, PlannedQuestion("vote", ballot, (rest, 1.0))]

    def update(
        self,
        state: Verdict,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> Verdict:
        if not index:
            if voted := _borne_out(state.public, answers[-1]):
                return Verdict(True, self._warm.resume(_with_the_rest(voted), rng), voted)
            queries, answers = queries[:-1], answers[:-1]
        protocol = self._warm if state.borne_out else self._cold
        inner = protocol.update(state.inner, index - state.borne_out, queries, answers, rng)
        return replace(state, inner=inner)

    def finish(self, state: Verdict, rng: np.random.Generator) -> Clusters:
        return (self._warm if state.borne_out else self._cold).finish(state.inner, rng)


def _borne_out(public: Clusters, votes: Shares) -> Clusters | None:
    """The public clusters with the users' shares, if those are much like the sample's own."""
    seen, far = votes.shares[::2], votes.shares[1::2]
    noises = votes.variances()[::2] + np.maximum(seen, 0) / max(votes.reports, 1)
    near = (seen.sum() + 1 - far.sum()) / 2  # two readings with noise of their own
    expected = min(near, 1) * public.shares
    mismatch = ((seen - expected) ** 2 - noises).sum()
    if not votes.reports or near < LEAST_NEAR or mismatch > MOST_MISMATCH * (expected**2).sum():
        return None
    trust = 1 / (1 + noises / (MOST_MISMATCH * expected**2))
    shares = expected + trust * (seen - expected)
    return replace(public, shares=shares, share_errors=np.sqrt(trust * noises))


def _with_the_rest(voted: Clusters) -> Cells:
    """Adds a cell in the middle, which is the nearest to most clusters that the sample lacks."""
    rest = np.array([max(1 - voted.shares.sum(), LEAST_REST)])
    middle = priors.everyone(voted.centers.shape[1])
    return priors.from_clusters(voted) + replace(middle, shares=rest, share_variances=rest**2 / 2)
