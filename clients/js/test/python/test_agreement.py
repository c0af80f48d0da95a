"""Given the same round, ticket, point and coin, both clients send the same bytes."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from clients.js.test.python import node
from ldp_kmeans import Domain, Settings
from ldp_kmeans.answering import accept, answer
from ldp_kmeans.mechanisms.cell_sums import CellSums
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.hadamard_sums import HadamardSums
from ldp_kmeans.protocols.adaptive.queries import Offsets, Rings
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import each_progress, enroll
from ldp_kmeans.protocols.rounds import Question, Round
from ldp_kmeans.protocols.wide.queries import Projected
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.schemas.questions import ORACLE
from ldp_kmeans.schemas.reports import encode_each
from tests import support

RUNS = 48
ROUNDS_OF_A_RUN = 64
CASES_OF_A_ROUND = 5
PROTOCOLS = ("adaptive", "adaptive", "one-round", "weighted-centers")
DIMENSIONS = (1, 2, 3, 5, 12, 40, 130)
ROUNDING = 1e-6  # of the unit ball; Python computes in float32, and JavaScript in float64


@dataclass(frozen=True)
class FixedCoin(Coins):
    def draw(self, keys, count=1, attempt=0):
        return np.full((len(keys), count), self.seed, np.uint32)


def random_domain(rng, dimension):
    columns = [f"x{axis}" for axis in range(dimension)]
    sort = rng.choice(["raw", "bounds", "ball", "sphere"])
    if sort == "sphere" and dimension > 1:
        return Domain.sphere(columns)
    if sort in ("ball", "sphere"):
        return Domain.ball(columns, 10 ** rng.uniform(-3, 6))
    low = rng.uniform(-100, 100, dimension)
    high = low + 10 ** rng.uniform(0, 2, dimension)
    return Domain.box(dict(zip(columns, zip(low, high))), str(sort))


def random_run(rng, number):
    """The domain, the users' raw points and the questions of a real run with random settings."""
    protocol = PROTOCOLS[number % len(PROTOCOLS)]
    paper = protocol == "weighted-centers"  # which is slow, and blind, in many columns
    domain = random_domain(rng, int(rng.choice(DIMENSIONS[:4] if paper else DIMENSIONS)))
    k, users = int(rng.integers(1, 9)), 60_000 if paper else 10_000
    unit = rng.uniform(-0.6, 0.6, (k, domain.dimension))[rng.integers(k, size=users)]
    unit += rng.normal(0, 0.05, unit.shape)
    reach = domain.half_widths / np.linalg.norm(domain.half_widths)
    values = unit * reach * domain.units + domain.origin
    settings = Settings(
        domain=domain,
        k=k,
        epsilon=rng.uniform(2, 14),
        users=users,
        protocol=protocol,
        rounds=4 if number % 8 == 1 else None,
        seed=number,
    )
    steps = each_progress(protocol_for(settings), enroll(domain.embed(values).points, number))
    return domain, values, [one for step in steps if step.round for one in step.round.questions]


def sometimes_projected(rng, query, dimension):
    if type(query) not in (Offsets, Rings) or rng.random() < 0.7:
        return query
    axes = np.linalg.qr(rng.normal(size=(dimension, rng.integers(dimension) + 1)))[0].T
    return Projected(axes, replace(query, centers=query.centers @ axes.T))


def random_round(rng, domain, questions):
    """Some of a run's queries, under new slots, seeds and epsilons, and so new oracle designs."""
    kinds = [question.query.kind for question in questions]
    rarity = 1 / np.array([kinds.count(kind) for kind in kinds])
    picks = rng.choice(len(questions), rng.integers(1, 4), p=rarity / rarity.sum())
    edges = [0, *np.sort(rng.integers(60_000, size=len(picks) - 1)).tolist(), 60_000]
    asked = []
    for pick, start, stop in zip(picks, edges, edges[1:]):
        seed, oracle_seed = rng.integers(1 << 64, size=2, dtype=np.uint64).tolist()
        query = sometimes_projected(rng, questions[pick].query, domain.dimension)
        epsilon = 0.01 * 1600 ** rng.random() ** 0.4
        oracle = query.oracle(epsilon, oracle_seed)
        # In a few columns, which no server asks this way, many of a transform's scores tie exactly.
        if isinstance(oracle, CellSums) and oracle.dimension >= 5 and rng.random() < 0.5:
            oracle = HadamardSums.best(epsilon, oracle.cells, oracle.dimension, oracle_seed)
        asked.append(Question("random", (start, stop), seed, query, oracle))
    index = int(rng.integers(1000))
    return Parameters(rng.bytes(8).hex(), domain, Round(index, "random", tuple(asked)))


def random_point(rng, domain, values):
    """A user's own, any within the bounds, one far outside them, the middle, or none."""
    anywhere = rng.uniform(-1, 1, domain.dimension) * domain.half_widths * domain.units
    points = [
        values[rng.integers(len(values))],
        domain.origin + anywhere,
        domain.origin + anywhere * 10 ** rng.uniform(0, 200),
        domain.origin,
        np.append(values[0, 1:], np.nan),
    ]
    return points[rng.choice(len(points), p=[0.6, 0.2, 0.1, 0.05, 0.05])]


def random_coin(rng, question):
    """Mostly one that picks a favoured symbol, as any other would hide a disagreement."""
    randomizer = question.oracle.randomizer
    plain = randomizer.symbols * randomizer.base
    accepted = min(randomizer.total, (1 << 32) - 1 - randomizer.symbols)
    return int(rng.integers(plain if rng.random() < 0.9 else 0, accepted))


def python_reports(parameters, ticket, embedded, coin):
    tickets = np.full(len(embedded), ticket, np.uint64)
    reports = encode_each(answer(parameters, embedded, tickets, FixedCoin(coin)))
    return [report.hex() for report in reports] or [None]


def random_cases(rng):
    for number in range(RUNS):
        domain, values, questions = random_run(rng, number)
        for _ in range(ROUNDS_OF_A_RUN):
            document = random_round(rng, domain, questions).to_bytes()
            parameters = accept(document, 16)
            for ticket in rng.integers(1 << 64, size=CASES_OF_A_ROUND, dtype=np.uint64).tolist():
                yield document, parameters, ticket, random_point(rng, domain, values)


def test_the_clients_agree_on_random_rounds_and_points():
    rng, seen, borderline = np.random.default_rng(14), Counter(), Counter()
    with node.driver() as call:
        for document, parameters, ticket, point in random_cases(rng):
            asking = (one for one in parameters.round.questions if one.asks(np.uint64([ticket])))
            question = next(asking, None)
            kinds = (question.query.kind, question.oracle.kind) if question else ("not asked",)
            seen.update(["cases", *kinds])
            coin = random_coin(rng, question) if question else 0
            report = call("fixed", document, ticket, point, coin)
            embedded = parameters.domain.embed(point[None]).points
            if [report] != python_reports(parameters, ticket, embedded, coin):
                nudged = embedded + rng.normal(0, ROUNDING, (200, len(point))).astype(np.float32)
                assert report in python_reports(parameters, ticket, nudged, coin), (kinds, point)
                borderline[kinds] += 1
    print(f"\n{seen['cases']} cases in {RUNS * ROUNDS_OF_A_RUN} rounds; on a border: {borderline}")
    expected = {*support.query_kinds(), *ORACLE.by_kind, "not asked"} - {"gaussian-sums"}
    assert [kind for kind in expected if seen[kind] < 100] == []
    assert borderline.total() <= seen["cases"] / 1000
