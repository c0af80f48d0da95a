"""Loading Beam quietly and quickly."""

import importlib
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ldp_kmeans.cli import terminal, tuning
from ldp_kmeans.cli.lean_imports import CLOUD_MODULES, lean_imports

_LOGS_FAILED_STEPS = (
    "apache_beam.runners.common",
    "apache_beam.runners.direct.executor",
    "apache_beam.runners.worker",
)
_LOGS_FAILED_JOBS = ("portable_runner", "subprocess_server")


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
    with lean_imports(has_flags=bool(arguments)):
        runner = importlib.import_module("ldp_kmeans.pipelines.runner")
    tuning.tune_process()
    for name in CLOUD_MODULES if arguments else ():  # an earlier call may have hidden them
        with suppress(ImportError):
            importlib.import_module(name)
    return runner
