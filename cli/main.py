"""The entry point. Each command is a module with `add_arguments` and `run`.

A command's module imports NumPy and Beam inside `run` only, which keeps `--help` quick.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from ldp_kmeans import __version__
from ldp_kmeans.cli import flags, startup, terminal
from ldp_kmeans.mechanisms.errors import InputError

COMMANDS = {
    "sample": "write made-up tables to learn with",
    "plan": "see what a setting can find, without any data",
    "fit": "cluster a table, randomizing every user's report on the way",
    "recluster": "merge a model's clusters into fewer, at no cost in privacy",
    "predict": "label a table's rows with a model's clusters (not private)",
    "score": "measure a model's cost on a table (not private)",
    "nightly": "fit night after night, within a budget that a ledger keeps",
    "ledger": "show what a nightly job has spent, and how many nights are left",
    "open": "start a run for real devices, and publish its first round",
    "respond": "play a table's rows as the devices of a run",
    "advance": "close a run's open round, and publish the next or the result",
    "stream": "close a run's rounds as its reports come in, from a folder or Kafka",
    "serve": "collect devices' reports over HTTP, and close the rounds",
    "status": "show where a run stands",
    "audit": "measure the device client's epsilon from outside",
}

_EXAMPLES = """\
examples:
  ldp-kmeans sample .
  ldp-kmeans plan --users 500000 --dim 2 --k 8 --epsilon 2
  ldp-kmeans fit visits.parquet --k 8 --epsilon 2 --bounds bounds.json --output out/

`ldp-kmeans COMMAND --help` has each command's flags and examples."""

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def main(arguments: Sequence[str] | None = None) -> int:
    # The matrices are small, so more BLAS threads only spin on the core that reads the input.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name need not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(list(sys.argv[1:] if arguments is None else arguments))
    except InputError as error:
        terminal.error(str(error))
        return BAD_INPUT
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        terminal.error(f"{where}{error.strerror or error}")
        return FAILED
    except KeyboardInterrupt:
        terminal.error("interrupted")
        return INTERRUPTED


def _run(arguments: list[str]) -> int:
    if not arguments or arguments[0] not in COMMANDS:
        _overview().parse_args(arguments or ["--help"])
        raise InputError("the command must come first (see `ldp-kmeans --help`)")
    name, *arguments = arguments
    command = importlib.import_module(f"ldp_kmeans.cli.commands.{name}")
    parser = _parser(f"ldp-kmeans {name}", command.__doc__, command.EXAMPLES)
    command.add_arguments(parser)
    if hasattr(command, "expand_arguments"):
        arguments = command.expand_arguments(arguments)
    try:
        parsed, others = parser.parse_known_args(_with_values_attached(arguments, parser))
    except InputError:  # one of Beam's switches may have swallowed INPUT
        parsed, others = parser.parse_known_args(arguments)
    if "central_epsilon" in parsed and not parsed.for_devices:  # `open` may inherit its epsilon
        flags.check_epsilons(parsed)
    if "beam_arguments" in parsed:
        parsed.beam_arguments = others
        if others:
            startup.set_up_filesystems(others)
    elif others:
        parser.error(f"unknown argument {others[0]}")
    return command.run(parsed) or 0


def _with_values_attached(arguments: list[str], parser: _Parser) -> list[str]:
    """argparse would take the value of one of Beam's flags, if it comes first, for INPUT."""
    words: list[str] = []
    for word in arguments:
        last = words[-1] if words else ""
        foreign = last[:2] == "--" and last[2:] and "=" not in last
        if foreign and last not in parser._option_string_actions and not word.startswith("-"):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _parser(name: str, description: str | None, examples: str) -> _Parser:
    return _Parser(
        prog=name,
        description=description,
        epilog=examples,
        allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def _overview() -> _Parser:
    description = "Locally private k-means and k-median: one noisy report from each user."
    parser = _parser("ldp-kmeans", description, _EXAMPLES)
    parser.add_argument("--version", action="version", version=f"ldp-kmeans {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser
