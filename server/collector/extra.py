"""The packages of the `serve` extra, which may be missing."""

import importlib
from typing import Any

from ldp_kmeans.mechanisms.errors import InputError

MODULES = ("httptools", "jwt", "prometheus_client", "starlette", "uvicorn")


def load(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{module} is missing; install the serve extra: pip install '.[serve]' in the clone"
        ) from None
