"""Measures the client's epsilon from outside: parameters and points in, reports out.

For one question and one ticket, a pilot looks for the two points and the set of symbols that tell
each other apart best. Fresh reports then bound the two probabilities, so the search cannot
inflate the result.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy.special import betaincinv

from ldp_kmeans.answering import accept, answer
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.hadamard_sums import HadamardSums
from ldp_kmeans.mechanisms.histogram import Histogram
from ldp_kmeans.mechanisms.limits import MAX_EPSILON
from ldp_kmeans.mechanisms.oracle import SymbolOracle
from ldp_kmeans.protocols.adaptive.queries import Offsets, Rings
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import each_progress, enroll
from ldp_kmeans.protocols.rounds import Question, Round
from ldp_kmeans.protocols.settings import PROTOCOLS, Settings
from ldp_kmeans.protocols.wide.queries import Projected
from ldp_kmeans.schemas.parameters import Parameters

CONFIDENCE = 0.999  # that every bound of one audit holds at once
_TICKETS = 3
_RANDOM_POINTS = 10  # of each sort
_PILOT_TRIALS = 3000
_PILOT_TRIALS_EACH = 40  # for each favoured symbol, where that comes to more
_PILOT_SIGMAS = 4  # caution against picking a set that looks good by chance
_REHEARSAL_USERS = 150_000
_REHEARSAL_EPSILON = 4  # so that the later rounds have clusters to ask about
_REHEARSAL_DIMENSIONS = (2, 12)  # protocols ask differently in few and in many columns


# (parameters, a raw point or NaN, a ticket, a count) -> that many symbols, each drawn afresh
Client = Callable[[Parameters, np.ndarray, int, int], np.ndarray]


class Finding(NamedTuple):
    question: str
    claimed: float
    measured: float  # a lower bound on the true epsilon

    @property
    def violated(self) -> bool:
        return self.measured > self.claimed


class Target(NamedTuple):
    parameters: Parameters
    question: Question
    landmarks: np.ndarray  # raw points worth trying besides the generic ones


def audit(
    targets: Iterable[Target], trials: int, seed: int | None = None, client: Client | None = None
) -> Iterator[Finding]:
    """One finding for each kind of question among the targets, on the richest of its kind.

    The client under audit is this package's own, unless another is given.
    """
    kinds: dict[str, Target] = {}
    for target in sorted(targets, key=lambda target: target.question.oracle.empty().totals.size):
        if target.question.slots[1] > target.question.slots[0]:
            kinds[_kind(target.question)] = target
    rng, risk = np.random.default_rng(seed), (1 - CONFIDENCE) / (2 * len(kinds))
    client = client or _own_client(Coins() if seed is None else _SeededCoins(rng=rng))
    for name, target in sorted(kinds.items()):
        first, second = _event_counts(target, trials, client, rng)
        yield Finding(
            name, target.question.oracle.epsilon, epsilon_at_least(first, second, trials, risk)
        )


def epsilon_at_least(often: int, seldom: int, trials: int, risk: float) -> float:
    """The log of the ratio of two one-sided Clopper-Pearson bounds, each wrong with `risk`."""
    if not often or seldom == trials:
        return 0.0
    low = betaincinv(often, trials - often + 1, risk)
    high = betaincinv(seldom + 1, trials - seldom, 1 - risk)
    return max(float(np.log(low / high)), 0.0)


def published_targets(
    documents: Iterable[bytes], landmarks: np.ndarray | None = None
) -> Iterator[Target]:
    for document in documents:
        parameters = accept(document, MAX_EPSILON)
        known = np.zeros((0, parameters.domain.dimension)) if landmarks is None else landmarks
        yield from (Target(parameters, question, known) for question in parameters.round.questions)


def built_in_targets(epsilon: float, seed: int | None = None) -> Iterator[Target]:
    """Every question that the three protocols put to some made-up users, asked at `epsilon`."""
    rng = np.random.default_rng(seed)
    for dimension in _REHEARSAL_DIMENSIONS:
        domain = Domain.ball([f"x{axis}" for axis in range(dimension)], 1)
        centers = rng.normal(size=(4, dimension)) * 0.5 / np.sqrt(dimension)
        values = centers[rng.integers(4, size=_REHEARSAL_USERS)]
        values += rng.normal(size=values.shape) * 0.1 / np.sqrt(dimension)
        blocks = enroll(domain.embed(values).points, seed)
        for name in PROTOCOLS:
            settings = Settings(
                domain=domain,
                k=4,
                epsilon=_REHEARSAL_EPSILON,
                users=len(values),
                protocol=name,
                seed=seed,
            )
            progresses = each_progress(protocol_for(settings), blocks)
            rounds = [_at_epsilon(one.round, epsilon) for one in progresses if one.round]
            published = [Parameters("0" * 16, domain, asked) for asked in rounds]
            if name == "adaptive":
                published += _wide_forms(published[-1])
            documents = (parameters.to_bytes() for parameters in published)
            yield from published_targets(documents, values[: 2 * _RANDOM_POINTS])


def _at_epsilon(asked: Round, epsilon: float) -> Round:
    questions = (replace(q, oracle=q.query.oracle(epsilon, q.seed)) for q in asked.questions)
    return replace(asked, questions=tuple(questions))


def _wide_forms(parameters: Parameters) -> Iterator[Parameters]:
    """A settling round's questions as put to embeddings, which would be slow to rehearse."""
    ball, asked = parameters.domain, parameters.round
    for question in asked.questions:
        query = question.query
        if isinstance(query, Offsets):
            oracle = HadamardSums.best(question.oracle.epsilon, *query.shape, question.seed)
            question = replace(question, oracle=oracle)
            sphere = Domain.sphere(ball.columns)
            yield Parameters(parameters.run, sphere, replace(asked, questions=(question,)))
        if type(query) is Offsets or type(query) is Rings:
            question = replace(question, query=Projected(np.eye(ball.dimension), query))
            yield replace(parameters, round=replace(asked, questions=(question,)))


def _kind(question: Question) -> str:
    oracle = question.oracle
    if isinstance(oracle, Histogram):
        return f"{question.query.kind} ({'hashed' if oracle.hash_bits else 'direct'} histogram)"
    return f"{question.query.kind} ({oracle.kind})"


def _own_client(coins: Coins) -> Client:
    def symbols(parameters: Parameters, point: np.ndarray, ticket: int, count: int) -> np.ndarray:
        points = np.tile(parameters.domain.embed(point[None]).points, (count, 1))
        return answer(parameters, points, np.full(count, ticket, np.uint64), coins)["symbol"]

    return symbols


def _event_counts(
    target: Target, trials: int, client: Client, rng: np.random.Generator
) -> tuple[int, int]:
    """How often the worst pair of points gave the worst set of symbols."""
    symbols, points = partial(client, target.parameters), _extreme_points(target, rng)
    favoured = cast(SymbolOracle, target.question.oracle).randomizer.favoured
    pilot = max(_PILOT_TRIALS, _PILOT_TRIALS_EACH * favoured)
    attempts = []
    for slot in rng.integers(*target.question.slots, size=_TICKETS).tolist():
        ticket = slot << 48 | int(rng.integers(1 << 48))
        said = [symbols(point, ticket, pilot) for point in points]
        size = 1 + max(int(row.max()) for row in said)
        ranking, judging = (
            np.array([np.bincount(row[half::2], minlength=size) for row in said]) for half in (0, 1)
        )
        attempts.append((*_best_event(ranking, judging), ticket))
    _, pair, event, ticket = max(attempts, key=lambda attempt: attempt[0])
    first, second = (np.isin(symbols(points[index], ticket, trials), event).sum() for index in pair)
    return int(first), int(second)


def _best_event(
    ranking: np.ndarray, counts: np.ndarray
) -> tuple[float, tuple[int, int], np.ndarray]:
    """From each point's pilot counts: a cautious ratio, the two points, and the symbols.

    Symbols are ranked on other counts than those that judge them. Among hundreds, the few that
    look best by chance would otherwise win.
    """
    best = (-1.0, (0, 0), np.zeros(0, int))
    for first, own in enumerate(counts):
        order = np.argsort((ranking + 1) / (ranking[first] + 1), axis=1)
        often = own[order].cumsum(axis=1)
        seldom = np.take_along_axis(counts, order, axis=1).cumsum(axis=1) + 1
        ratio = (often - _PILOT_SIGMAS * np.sqrt(often)) / (
            seldom + _PILOT_SIGMAS * np.sqrt(seldom)
        )
        second, last = divmod(int(ratio.argmax()), ratio.shape[1])
        if ratio[second, last] > best[0]:
            best = (float(ratio[second, last]), (first, second), order[second, : last + 1])
    return best


def _extreme_points(target: Target, rng: np.random.Generator) -> np.ndarray:
    """Opposite corners far outside the bounds, points within, the centre, and no point at all."""
    domain = target.parameters.domain
    shape = (_RANDOM_POINTS, domain.dimension)
    corners = rng.choice([-1e6, 1e6], (_RANDOM_POINTS // 2, domain.dimension))
    unit = np.concatenate([corners, -corners, rng.uniform(-1, 1, shape) * domain.half_widths])
    raw = [
        unit * domain.units + domain.origin,
        target.landmarks,
        [domain.origin, domain.origin * np.nan],
    ]
    return np.concatenate(raw)


@dataclass(frozen=True)
class _SeededCoins(Coins):
    """Ordinary seeded coins follow the ticket, and the audit needs many draws under one ticket."""

    rng: np.random.Generator = field(kw_only=True)

    def draw(self, keys: np.ndarray, count: int = 1, attempt: int = 0) -> np.ndarray:
        return self.rng.integers(1 << 32, size=(len(keys), count), dtype=np.uint32)
