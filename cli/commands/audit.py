"""Measures the device client as a black box. For every kind of question it finds the worst pair of
points, draws many reports of each, and prints a lower bound on epsilon beside the claim.
It exits with 1 if a bound is above its claim. An audit can expose a fault; it is no proof."""

import argparse

from ldp_kmeans.cli import terminal
from ldp_kmeans.mechanisms.errors import InputError

EXAMPLES = """\
examples:
  ldp-kmeans audit --epsilon 1    # every question of all three protocols
  ldp-kmeans audit run/           # the rounds that a run has published"""

_TRIALS = (1000, 10_000_000)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument("run", nargs="?", metavar="RUN", help="audit this run's published rounds")
    either.add_argument("--epsilon", type=float, default=1.0, metavar="E", help="default 1")
    parser.add_argument(
        "--trials", type=int, default=200_000, metavar="N", help="reports a point (default 200000)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="in place of the system's coins")


def run(arguments: argparse.Namespace) -> int:
    from ldp_kmeans import audit, storage
    from ldp_kmeans.protocols.settings import check_request
    from ldp_kmeans.server.run_directory import RunDirectory

    if not _TRIALS[0] <= arguments.trials <= _TRIALS[1]:
        raise InputError(f"--trials must be between {_TRIALS[0]:,} and {_TRIALS[1]:,}")
    seed = None if arguments.seed is None else abs(arguments.seed)
    if arguments.run:
        directory = RunDirectory.load(arguments.run)
        files = map(directory.round_file, range(len(directory.expected_reports)))
        documents = [storage.read(file) for file in files if storage.exists(file)]
        if not documents:
            raise InputError(f"{arguments.run} has published no round yet")
        targets = audit.published_targets(documents)
    else:
        check_request(1, arguments.epsilon, 1)
        targets = audit.built_in_targets(arguments.epsilon, seed)

    findings = list(audit.audit(targets, arguments.trials, seed))
    rows = [
        [
            one.question,
            f"{one.claimed:g}",
            f"{one.measured:.3f}",
            "VIOLATED" if one.violated else "ok",
        ]
        for one in findings
    ]
    print(
        terminal.table([["question", "claimed epsilon", "measured, at least", ""], *rows], left=1)
    )
    violations = sum(finding.violated for finding in findings)
    verdict = f"{violations} bounds are ABOVE" if violations else "No bound is above"
    print(f"{verdict} the claim (Clopper-Pearson, {audit.CONFIDENCE:.1%} confidence over all).")
    return 1 if violations else 0
