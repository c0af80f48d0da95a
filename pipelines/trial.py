"""A job of one element, which shows that a cluster's workers can do what the real job will ask.

A worker that refuses a graph, or cannot load one of its steps, says why in its TaskManager's log
only, and the job fails three minutes later without a reason. So any worker can load this job.
"""

import secrets
import sys
from dataclasses import asdict, dataclass, field
from operator import methodcaller
from typing import Any

import apache_beam as beam
from apache_beam.internal import pickler
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.transforms.environments import SDK_VERSION_CAPABILITY_PREFIX
from apache_beam.utils.python_callable import PythonCallableWithSource

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError

_SHARE = "a path must mean the same on the launcher and on every worker"
_LABEL = "Trial"
_STEP = """
class Step(beam.DoFn):
    def process(self, _):
        from ldp_kmeans.pipelines.trial import Trial
        Trial(**{fields!r}).on_worker()
Step()
"""


@dataclass(frozen=True)
class _AsText:
    """Unpickles as what its `source` makes. Bytecode would suit only this version of Python."""

    source: str

    def __reduce__(self) -> tuple[Any, ...]:
        return methodcaller("load_from_script", self.source), (PythonCallableWithSource,)


def _installed() -> dict[str, str]:
    return {
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "apache-beam": beam.__version__,
        "ldp-kmeans": sys.modules["ldp_kmeans"].__version__,
    }


@dataclass(frozen=True)
class Trial:
    reads: str | None  # a file
    writes: str | None  # a folder
    versions: dict[str, str] = field(default_factory=_installed)  # the launcher's
    token: str = field(default_factory=lambda: secrets.token_hex(8))

    def add_to(self, pipeline: beam.Pipeline) -> None:
        _ = pipeline | beam.Impulse() | _LABEL >> beam.FlatMap(lambda _: None)
        submit = pipeline.runner.run_portable_pipeline
        pipeline.runner.run_portable_pipeline = lambda graph, options: submit(
            self._for_any_worker(graph), options
        )

    def on_worker(self) -> None:
        for name, version in _installed().items():
            if version != self.versions[name]:
                raise InputError(
                    f"the workers have {name} {version}, and the launcher has "
                    f"{self.versions[name]}; they must match, so launch with {name}=={version}, "
                    "or rebuild the workers"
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

    def _for_any_worker(self, graph: Any) -> Any:
        (step,) = (t for t in graph.components.transforms.values() if t.unique_name == _LABEL)
        payload = beam_runner_api_pb2.ParDoPayload.FromString(step.spec.payload)
        _, *arguments = pickler.loads(payload.do_fn.payload)
        as_text = _AsText(_STEP.format(fields=asdict(self)))
        payload.do_fn.payload = pickler.dumps((as_text, *arguments))
        step.spec.payload = payload.SerializeToString()
        for environment in graph.components.environments.values():
            environment.capabilities[:] = [
                capability
                for capability in environment.capabilities
                if not capability.startswith(SDK_VERSION_CAPABILITY_PREFIX)
            ]
        return graph
