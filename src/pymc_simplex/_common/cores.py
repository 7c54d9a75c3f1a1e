"""How many cores the current call may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pymc_simplex._common.arguments import whole

THREADS_VARIABLE = "PYMC_SIMPLEX_THREADS"
_MOST_BY_DEFAULT = 16

STATED: ContextVar[int | None] = ContextVar("cores", default=None)
"""The ``cores`` that the user gave, if any."""


def n_cores() -> int:
    if stated := STATED.get():
        return stated
    if THREADS_VARIABLE in os.environ:
        return max(1, int(os.environ[THREADS_VARIABLE]))
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_BY_DEFAULT)


@contextmanager
def limited_to(cores: int | None) -> Iterator[None]:
    """For our own threads and processes, and for those of linear algebra."""
    if cores is None or whole("cores", cores) == STATED.get():
        yield
        return
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()
    larger = [each["prefix"] for each in pools.info() if each["num_threads"] > cores]
    token = STATED.set(int(cores))
    try:
        with pools.select(prefix=larger).limit(limits=int(cores)):
            yield
    finally:
        STATED.reset(token)
