"""Settings of the whole process that speed a local job up. A library could not make them."""

import ctypes
import functools
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import MethodType
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for them
_KEPT_BYTES, _LARGEST_REUSED = 128 << 20, 32 << 20
_SWITCH_SECONDS = 2e-4


@contextmanager
def quick_turns() -> Iterator[None]:
    """A thread waits for the interpreter's lock after each of NumPy's steps: 5 ms, by default."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


@functools.cache
def tune_process() -> None:
    """Call it once Beam is loaded."""
    _reuse_freed_memory()
    _remember_dofn_specs()
    _skip_style_checks()
    _skip_profiling()
    _skip_state_cache()


def _reuse_freed_memory() -> None:
    """Otherwise each block's arrays go back to the kernel, which must clear new pages for more."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)


def _remember_dofn_specs() -> None:
    """Beam inspects every method of every step for state and timers, several times over.

    That is a tenth of a `fit`, and the answer is the same for all steps of one class.
    """
    from apache_beam.transforms import userstate

    inspect, known = userstate.get_dofn_specs, {}

    def specs(dofn: Any) -> Any:
        if any(isinstance(held, MethodType) for held in getattr(dofn, "__dict__", {}).values()):
            return inspect(dofn)
        if type(dofn) not in known:
            known[type(dofn)] = inspect(dofn)
        return tuple(map(set, known[type(dofn)]))

    userstate.get_dofn_specs = specs


def _skip_style_checks() -> None:
    """Beam reads the source of every step, only to warn if it has both `yield` and `return`."""
    from apache_beam.transforms import core

    core._check_fn_use_yield_and_return = lambda function: None


def _skip_profiling() -> None:
    """Every bundle starts a thread to time its steps, and ends by waiting up to 200 ms for it."""
    from apache_beam.runners.worker.statesampler import StateSampler, set_current_tracker

    StateSampler.start = lambda sampler: set_current_tracker(sampler)  # metrics need the tracker
    StateSampler.stop = lambda sampler: set_current_tracker(None)


def _skip_state_cache() -> None:
    """Weighing a side input for it visits every module, and no later stage asks for the same."""
    from apache_beam.runners.portability.fn_api_runner import worker_handlers

    worker_handlers.STATE_CACHE_SIZE_MB = 0
