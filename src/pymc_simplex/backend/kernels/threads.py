"""The threads that run kernels side by side."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.cores import STATED, n_cores

_ELEMENTS_AT_ONCE = 10_000


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map a function that spends its time in kernels.

    It must not reach ``warnings.catch_warnings``, as ArviZ and pandas do: see ``lock``.
    """
    pool = ThreadPoolExecutor(n_cores(), "pymc_simplex", STATED.set, (STATED.get(),))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def over_elements(kernel: Callable[..., None], n_results: int, *arrays: Any) -> np.ndarray:
    """A kernel's results, on a first axis, for each element of the broadcast arrays.

    It takes the number of elements, the arrays, and room for each element's results in turn.
    """
    given = np.broadcast_arrays(*arrays)
    flat = [np.ascontiguousarray(each, float).ravel() for each in given]
    found = np.empty((len(flat[0]), n_results))

    def work(at: slice) -> None:
        kernel(len(found[at]), *(each[at] for each in flat), found[at])

    if len(found) > _ELEMENTS_AT_ONCE:
        in_threads(work, blocks(len(found), 1, _ELEMENTS_AT_ONCE))
    else:
        work(slice(None))
    return found.T.reshape(n_results, *given[0].shape)
