"""Locally private k-means and k-median.

Names are imported on first use, so that a device never loads Beam or scikit-learn.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ldp_kmeans.device import CollectorError, Device, Refusal
    from ldp_kmeans.estimators import LocalKMeans, LocalKMedians
    from ldp_kmeans.mechanisms.domain import Domain
    from ldp_kmeans.mechanisms.errors import InputError
    from ldp_kmeans.privacy_budget import PrivacyBudget
    from ldp_kmeans.protocols.model import Model
    from ldp_kmeans.protocols.reclustering import recluster
    from ldp_kmeans.protocols.settings import Settings
    from ldp_kmeans.server.collector.passes import issue_pass
    from ldp_kmeans.server.results import load_model, save_model

__version__ = "0.2.0"

__all__ = [
    "CollectorError",
    "Device",
    "Domain",
    "InputError",
    "LocalKMeans",
    "LocalKMedians",
    "Model",
    "PrivacyBudget",
    "Refusal",
    "Settings",
    "issue_pass",
    "load_model",
    "recluster",
    "save_model",
]

_MODULES = {
    "CollectorError": "device",
    "Device": "device",
    "Domain": "mechanisms.domain",
    "InputError": "mechanisms.errors",
    "LocalKMeans": "estimators",
    "LocalKMedians": "estimators",
    "Model": "protocols.model",
    "PrivacyBudget": "privacy_budget",
    "Refusal": "device",
    "Settings": "protocols.settings",
    "issue_pass": "server.collector.passes",
    "load_model": "server.results",
    "recluster": "protocols.reclustering",
    "save_model": "server.results",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
