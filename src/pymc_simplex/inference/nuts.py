"""Run nutpie's sampler on a density, with no Python between them.

nutpie's public routes either compile a PyMC model or call back into Python for each gradient,
which takes several times as long as the gradient. So this module hands its core a C function.
Where that core is missing or has changed, it takes the public route.
"""

import inspect
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from pymc_simplex._common.cores import n_cores
from pymc_simplex._common.lock import while_waiting
from pymc_simplex.backend.density import Density
from pymc_simplex.backend.kernels.native import kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.inference.address_space import check_room
from pymc_simplex.progress import Stage, can_draw, reported

MAX_DEPTH = 10  # nutpie's own default.
_STACK_BYTES = 8 * 2**20  # As Python's threads have.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float
    thin: int = 1


@dataclass(frozen=True)
class Chains:
    points: np.ndarray  # (chains, draws, coordinates)
    statistics: dict[str, np.ndarray]  # Under ArviZ's names, each (chains, draws).
    divergences: int  # Among all transitions, those that thinning dropped too.
    gradients: int


@kernel("i8 i8 f8* f8* f8* -> i8")
def _keep_point(dim: int, size: int, point: Floats, out: Floats, count: Floats) -> int:
    count[0] += 1  # Chains may lose a count to each other, which a report of progress can bear.
    for i in range(dim):
        out[i] = point[i]
    return 0


@cache
def _model_class() -> type:
    from nutpie import _lib
    from nutpie.sample import CompiledModel

    @dataclass(frozen=True)
    class NativeModel(CompiledModel):
        density: Density
        initial_point: Callable[[int], np.ndarray]
        count: np.ndarray

        @property
        def n_dim(self) -> int:
            return self.density.dim

        def _make_sampler(self, settings: Any, _: Any, cores: int, *rest: Any) -> Any:
            dim, header, sizes = self.n_dim, self.density.header.ctypes.data, {"free": self.n_dim}
            model = _lib.PyMcModel(
                _lib.LogpFunc(self.density.callback.address, header, self),
                _lib.ExpandFunc(dim, dim, _keep_point.address, self.count.ctypes.data, self),
                _lib.PyVariable.new_variables(["point"], ["float64"], [(dim,)], sizes, self.dims),
                dim,
                sizes,
                {},
                self.initial_point,
                None,
            )
            return _lib.PySampler.from_pymc(settings, cores, model, *rest)

    return NativeModel


def _public_model(
    density: Density, initial_point: Callable[[int], np.ndarray], count: np.ndarray
) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    def keep_point(point: np.ndarray) -> dict[str, np.ndarray]:
        count[0] += 1
        return {"point": np.array(point)}

    return from_pyfunc(
        density.dim,
        lambda: density.value_and_gradient,
        lambda *_: keep_point,
        [np.dtype(float)],
        [(density.dim,)],
        ["point"],
        make_initial_point_fn=initial_point,
    )


def run(
    density: Density,
    initial_point: Callable[[int], np.ndarray],
    settings: Settings,
    seed: int,
    progressbar: bool,
    low_rank: bool = True,
    max_depth: int = MAX_DEPTH,
) -> Chains:
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        adaptation: dict[str, Any] = {"adaptation": "low_rank" if low_rank else "diag"}
    else:
        adaptation = {"low_rank_modified_mass_matrix": low_rank}
    cores = min(settings.chains, n_cores())
    transitions = settings.chains * (settings.tune + settings.draws * settings.thin)
    check_room(cores, transitions * (density.dim + len(_STATISTICS)))
    count = np.zeros(1)
    stage = Stage("Sampling", transitions, counter=lambda: int(count[0]))
    stage.is_drawn = progressbar and can_draw()
    start = partial(
        nutpie.sample,
        draws=settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        target_accept=settings.target_accept,
        maxdepth=max_depth,
        seed=seed,
        progress_bar=stage.is_drawn,
        return_raw_trace=True,
        blocking=False,  # Blocking would swallow an interrupt, and return chains cut short.
        **adaptation,
    )
    with _with_room_on_the_stack(initial_point) as first_point:
        try:
            sampler = start(_model_class()({"point": ("free",)}, density, first_point, count))
        except (ImportError, AttributeError, TypeError):
            sampler = start(_public_model(density, first_point, count))
        try:
            with reported(stage, progressbar), while_waiting():
                trace = sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()
            raise
        finally:
            density.raise_any_error()
    draws, statistics = trace.get_arrow_trace()
    everything = {name: _column(statistics, own) for own, name in _STATISTICS.items()}
    kept = np.s_[:, settings.tune + settings.thin - 1 :: settings.thin]
    points = _column(draws, "point").reshape(settings.chains, -1, density.dim)
    thinned = {name: values[kept] for name, values in everything.items()}
    diverged = everything["diverging"][:, settings.tune :]
    return Chains(points[kept], thinned, int(diverged.sum()), int(everything["n_steps"].sum()))


@contextmanager
def _with_room_on_the_stack(
    initial_point: Callable[[int], np.ndarray],
) -> Iterator[Callable[[int], np.ndarray]]:
    """OpenBLAS's threaded LU overruns the 2 MB stacks of nutpie's threads, and crashes Python.

    Rust reads a larger size only before its first thread, so starts are made in a thread of ours.
    """
    os.environ.setdefault("RUST_MIN_STACK", str(_STACK_BYTES))
    with ThreadPoolExecutor(1, "pymc_simplex") as pool:
        yield lambda seed: pool.submit(initial_point, seed).result()


def _column(batches: Any, name: str) -> np.ndarray:
    import pyarrow

    columns = [pyarrow.array(batch.column(name)) for batch in batches]
    flat = [column.flatten() if hasattr(column, "flatten") else column for column in columns]
    return np.stack([column.to_numpy(zero_copy_only=False) for column in flat])
