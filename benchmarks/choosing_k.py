"""How often a run with too large a k suggests the true one, and what its merged centres cost."""

from functools import partial

from benchmarks.cases import CASES, scorer
from benchmarks.harness import markdown, publish, spread
from ldp_kmeans import Settings, recluster
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.protocols.reclustering import estimated_costs, suggested_k

RUNS, ASKED, EPSILON = 20, 32, 4


def row(name: str) -> list[object]:
    data, k = CASES[name].load(), CASES[name].k
    fresh = partial(Settings, domain=data.domain, k=ASKED, epsilon=EPSILON, users=len(data.points))
    models = [
        model_of(settings, run_on_points(protocol_for(settings), data.points))
        for settings in (fresh() for _ in range(RUNS))
    ]
    right = sum(suggested_k(estimated_costs(model), "means") == k for model in models)
    merged = (data.domain.to_unit(recluster(model, k).centers) for model in models)
    return [name, k, f"{right} of {RUNS}", spread(map(scorer(data.points, k), merged))]


if __name__ == "__main__":
    header = ["case", "true k", "suggested it", "score at the true k"]
    publish("models.md", "choosing-k", markdown(header, map(row, ("blobs", "uneven"))))
