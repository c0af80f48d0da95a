"""A job of one element, which shows that a cluster's workers can do what the real job will ask."""

import secrets
import sys
from dataclasses import dataclass, field

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError

_SHARE = "a path must mean the same on the launcher and on every worker"


def _installed() -> str:
    return str(sys.modules["ldp_kmeans"].__version__)


@dataclass(frozen=True)
class Trial:
    reads: str | None  # a file
    writes: str | None  # a folder
    version: str = field(default_factory=_installed)
    token: str = field(default_factory=lambda: secrets.token_hex(8))

    def on_worker(self, _: bytes) -> None:
        if (installed := _installed()) != self.version:
            raise InputError(
                f"the workers have ldp-kmeans {installed}, and the launcher has {self.version}; "
                "install one version on both"
            )
        try:
            if self.reads and not storage.exists(self.reads):
                raise InputError(f"the workers do not see {self.reads}; {_SHARE}")
            if self.reads:
                storage.open_file(self.reads).close()
            if self.writes:
                storage.write(self._proof, self.token.encode())
        except OSError as error:
            raise InputError(f"the workers lack access that the job needs: {error}") from None

    def on_launcher(self) -> None:
        """After the job."""
        if not self.writes:
            return
        if not storage.exists(self._proof):
            raise InputError(
                f"what the workers write to {self.writes} does not show here; {_SHARE}"
            )
        storage.delete(self._proof)

    @property
    def _proof(self) -> str:
        return storage.join(self.writes or "", f".trial-{self.token}")
