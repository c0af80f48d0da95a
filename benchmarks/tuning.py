"""The cases on which the adaptive protocol is tuned, and ways to alter it for one run.

They are cheap, and none is among the cases of docs/users/accuracy.md, on which it is judged.
"""

import ast
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

from benchmarks.cases import Case, Data, has_table, mixture, table
from ldp_kmeans.protocols import adaptive

FOLDER = Path(adaptive.__file__).parent
_PLAIN = (0, 1, 2)  # numbers that formulas need, and that nobody chose


def _first(name: str, users: int) -> Data:
    data = table(name)
    return Data(data.points[:users], data.domain)


def _cornered() -> Data:
    data = mixture(60_000, 8, 5, 12, seed=3)
    return data._replace(points=data.points * 0.004 + 0.2)


TUNING_CASES = {
    "uneven, d 9": Case(partial(mixture, 130_000, 9, 14, 10, seed=11, zipf=True), 14, 3),
    "uneven, d 4": Case(partial(mixture, 100_000, 4, 10, 15, seed=7, zipf=True), 10, 2.5),
    "noisy, d 12": Case(partial(mixture, 50_000, 12, 7, 10, seed=13), 7, 1.45),
    "tight, d 2": Case(partial(mixture, 100_000, 2, 5, 50, seed=3), 5, 1),
    "tight, d 24": Case(partial(mixture, 60_000, 24, 6, 100, seed=2), 6, 1.7),
    "in a corner": Case(_cornered, 5, 2.5),
} | {
    f"{name}, k {k}": Case(partial(_first, name, users), k, epsilon)
    for name, users, k, epsilon in [
        ("geonames", 110_000, 7, 1.5),
        ("geonames", 60_000, 32, 6),
        ("skin", 100_000, 6, 1.4),
        ("flights3m", 100_000, 10, 3),
        ("letter", 20_000, 12, 4),
    ]
    if has_table(name)
}


@contextmanager
def altered(changes: Mapping[str, object]) -> Iterator[None]:
    """Replaces constants or functions by name, in each of the package's modules that has them."""
    modules = [one for name, one in sys.modules.items() if name.startswith(adaptive.__name__ + ".")]
    with ExitStack() as stack:
        for name, value in changes.items():
            if not (holders := [module for module in modules if hasattr(module, name)]):
                raise LookupError(f"the adaptive protocol has no {name}")
            for module in holders:
                stack.enter_context(mock.patch.object(module, name, value))
        yield


def constants(folder: Path = FOLDER) -> tuple[dict[str, ast.expr], int]:
    """A package's module-level assignments that hold a number, and its count of inline numbers.

    The queries' limits are a format and are left out, as are inline guards below 1e-5.
    """
    named, inline = {}, 0
    for file in sorted(set(folder.glob("*.py")) - {folder / "queries.py"}):
        for statement in ast.parse(file.read_text()).body:
            numbers = [
                node.value
                for node in ast.walk(statement)
                if isinstance(node, ast.Constant) and type(node.value) in (int, float)
            ]
            if not isinstance(statement, ast.Assign):
                inline += sum(number > 1e-5 and number not in _PLAIN for number in numbers)
            elif numbers:
                named[ast.unparse(statement.targets[0])] = statement.value
    return named, inline
