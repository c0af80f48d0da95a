"""Loading Beam quietly and quickly."""

import gc
import importlib
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from ldp_kmeans.cli import terminal, tuning

_LOGS_FAILED_STEPS = (
    "apache_beam.runners.common",
    "apache_beam.runners.direct.executor",
    "apache_beam.runners.worker",
)
_LOGS_FAILED_JOBS = ("portable_runner", "subprocess_server")
# Beam loads these if it finds them, for connectors that no command uses: a third of its start-up.
_UNUSED_EXTRAS = ("pandas", "pymongo", "bson", "absl")
# Only a cluster's runner uses these, and it takes flags to name one. `storage` has its own clients.
_CLOUD_MODULES = (
    "apache_beam.io.aws.s3filesystem",
    "apache_beam.io.azure.blobstoragefilesystem",
    "apache_beam.io.gcp.bigquery",
    "apache_beam.io.gcp.gcsfilesystem",
)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        terminal.warn(record.getMessage())


def beam_options(arguments: Sequence[str]) -> Any:
    """Imports Beam, and parses its flags."""
    return _runner(arguments).parse_options(arguments)


def set_up_filesystems(arguments: Sequence[str]) -> None:
    """Checks Beam's flags before any file is opened, since some filesystems need them."""
    _runner(arguments).set_up_filesystems(arguments)


def _runner(arguments: Sequence[str]) -> Any:
    if not logging.getLogger().handlers:
        # This also keeps back Beam's remarks about extras that are not installed.
        handler = logging.StreamHandler()
        handler.setLevel(logging.ERROR)
        # Beam logs a failed step with its traceback before raising it; `main` reports it once.
        handler.addFilter(lambda record: not record.name.startswith(_LOGS_FAILED_STEPS))
        handler.addFilter(lambda record: record.module not in _LOGS_FAILED_JOBS)
        logging.basicConfig(handlers=[handler])
        logging.getLogger("ldp_kmeans.pipelines").addHandler(_Warnings())
    with _lean_imports(_UNUSED_EXTRAS + (() if arguments else _CLOUD_MODULES)):
        runner = importlib.import_module("ldp_kmeans.pipelines.runner")
    tuning.tune_process()
    for name in _CLOUD_MODULES if arguments else ():  # an earlier call may have hidden them
        with suppress(ImportError):
            importlib.import_module(name)
    return runner


@contextmanager
def _lean_imports(unused: Sequence[str]) -> Iterator[None]:
    if "apache_beam" in sys.modules:
        yield
        return
    hidden = [name for name in unused if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # modules live for good, so no later collection need visit them
        gc.enable()
        for name in hidden:
            sys.modules.pop(name, None)
