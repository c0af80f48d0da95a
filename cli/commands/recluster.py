"""Merges a model's clusters into fewer. It reads the model alone, so it asks nobody and spends no
privacy: fit once with a generous k, and choose afterwards. Without --k it shows the estimated cost
for each k, and suggests one."""

import argparse

from ldp_kmeans.cli import flags, terminal
from ldp_kmeans.mechanisms.errors import InputError

EXAMPLES = """\
examples:
  ldp-kmeans recluster out/
  ldp-kmeans recluster out/ --k 8 --output eight/"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a result folder, or its model.avro")
    parser.add_argument("--k", type=int, help="at most the number of clusters that the model found")
    parser.add_argument(
        "--output", metavar="DIR", type=flags.path, help="a result folder for the merged model"
    )


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans.cli import reporting
    from ldp_kmeans.protocols.reclustering import estimated_costs, recluster, suggested_k
    from ldp_kmeans.server import results

    if arguments.k is None and arguments.output:
        raise InputError("--output needs --k")
    model = results.load_model(arguments.model)
    if arguments.k is None:
        costs = estimated_costs(model)
        rows = [[str(k), f"{cost:.4g}"] for k, cost in enumerate(costs, 1)]
        print(terminal.table([["k", "estimated cost"], *rows]))
        best = suggested_k(costs, model.objective)
        print(f"Suggested: --k {best}" if best else "No k stands out: the cost falls smoothly.")
        return
    merged = recluster(model, arguments.k)
    if arguments.output:
        if results.holds_model(arguments.output, arguments.model):
            raise InputError(
                f"{arguments.output}: the result would replace the model, whose finer clusters "
                "only a new run could bring back"
            )
        results.write_results(arguments.output, merged, None, reporting.RENDERERS)
    reporting.show_result(merged, arguments.output)
