"""A part's present failure, which the operator is told of once."""

from collections.abc import Callable

from ldp_kmeans.mechanisms.errors import InputError

FAILURES = (OSError, InputError)  # of storage, of Kafka, and of a damaged run directory


class Trouble:
    def __init__(self, what: str, warn: Callable[[str], None]) -> None:
        self.what, self._warn = what, warn
        self.active = False

    def begin(self, reason: object) -> None:
        if not self.active:
            self._warn(f"{self.what}: {reason}")
        self.active = True

    def end(self) -> None:
        self.active = False
