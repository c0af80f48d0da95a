"""Importing Beam without the packages that it loads for features which a command seldom uses."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

# Beam loads these if it finds them, for connectors that no command uses: a third of its start-up.
_UNUSED_EXTRAS = ("pandas", "pymongo", "bson", "absl")
# Only a cluster's runner uses these, and it takes flags to name one. `storage` has its own clients.
CLOUD_MODULES = (
    "apache_beam.io.aws.s3filesystem",
    "apache_beam.io.azure.blobstoragefilesystem",
    "apache_beam.io.gcp.bigquery",
    "apache_beam.io.gcp.gcsfilesystem",
)
_DEFERRED = ("yaml", "httplib2")  # Beam looks inside these only when it needs them


class _Deferred(ModuleType):
    """Gives way to the real module when anything in it is asked for."""

    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)


class _UncomparableHints(Exception):
    """What Beam catches in place of beartype's own error."""


def _is_subhint(hint: Any, base: Any) -> bool:
    """Our graphs compare only plain classes, and beartype is a fifth of Beam's start-up."""
    if type(hint) is type and type(base) is type:
        return issubclass(hint, base)
    from beartype.door import is_subhint
    from beartype.roar import BeartypeDoorException

    try:
        return is_subhint(hint, base)
    except BeartypeDoorException as error:
        raise _UncomparableHints from error


def _stand_ins() -> dict[str, ModuleType]:
    door, roar = ModuleType("beartype.door"), ModuleType("beartype.roar")
    vars(door)["is_subhint"] = _is_subhint
    vars(roar)["BeartypeDoorException"] = _UncomparableHints
    return {module.__name__: module for module in (door, roar, *map(_Deferred, _DEFERRED))}


@contextmanager
def lean_imports(*, has_flags: bool) -> Iterator[None]:
    """For the first import of Beam. With flags the job may be for a cluster, so less is spared."""
    if "apache_beam" in sys.modules:
        yield
        return
    wanted: dict[str, Any] = dict.fromkeys(_UNUSED_EXTRAS)  # importing a None fails
    if not has_flags:
        wanted |= dict.fromkeys(CLOUD_MODULES) | _stand_ins()
    placed = {name: module for name, module in wanted.items() if name not in sys.modules}
    sys.modules.update(placed)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # modules live for good, so no later collection need visit them
        gc.enable()
        for name, module in placed.items():
            if sys.modules.get(name) is module:
                sys.modules.pop(name, None)
