"""The threads that run kernels side by side."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

THREADS_VARIABLE = "PYMC_SIMPLEX_THREADS"
_MAX_THREADS = 16


def n_threads() -> int:
    """How many threads a fit may use."""
    if THREADS_VARIABLE in os.environ:
        return max(1, int(os.environ[THREADS_VARIABLE]))
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MAX_THREADS)


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map a function that spends its time in kernels.

    It must not reach ``warnings.catch_warnings``, as ArviZ and pandas do: see ``_lock``.
    """
    pool = ThreadPoolExecutor(n_threads(), "pymc_simplex")
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
