"""Run nutpie's sampler on a program, with no Python between them.

nutpie's public routes either compile a PyMC model or call back into Python for each gradient.
This module hands its core a C function instead, and holds all that differs between its versions.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pymc_simplex.numerics.frame import Framed
from pymc_simplex.numerics.native import kernel
from pymc_simplex.numerics.primitives import Floats
from pymc_simplex.numerics.program import Program, n_threads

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
def _keep_point(dim: int, size: int, point: Floats, out: Floats, unused: Floats) -> int:
    for i in range(dim):
        out[i] = point[i]
    return 0


@cache
def _model_class() -> type:
    from nutpie import _lib
    from nutpie.sample import CompiledModel

    @dataclass(frozen=True)
    class NativeModel(CompiledModel):
        program: Program | Framed
        initial_point: Callable[[int], np.ndarray]

        @property
        def n_dim(self) -> int:
            return self.program.dim

        def _make_sampler(self, settings: Any, _: Any, cores: int, *rest: Any) -> Any:
            dim, header, sizes = self.n_dim, self.program.header.ctypes.data, {"free": self.n_dim}
            model = _lib.PyMcModel(
                _lib.LogpFunc(self.program.callback.address, header, self),
                _lib.ExpandFunc(dim, dim, _keep_point.address, header, self),
                _lib.PyVariable.new_variables(["point"], ["float64"], [(dim,)], sizes, self.dims),
                dim,
                sizes,
                {},
                self.initial_point,
                None,
            )
            return _lib.PySampler.from_pymc(settings, cores, model, *rest)

    return NativeModel


def run(
    program: Program | Framed,
    initial_point: Callable[[int], np.ndarray],
    settings: Settings,
    seed: int,
    progressbar: bool,
    low_rank: bool = True,
) -> Chains:
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        adaptation: dict[str, Any] = {"adaptation": "low_rank" if low_rank else "diag"}
    else:
        adaptation = {"low_rank_modified_mass_matrix": low_rank}
    sampler = nutpie.sample(
        _model_class()({"point": ("free",)}, program, initial_point),
        draws=settings.draws * settings.thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, n_threads()),
        target_accept=settings.target_accept,
        seed=seed,
        progress_bar=progressbar,
        return_raw_trace=True,
        blocking=False,  # Blocking would swallow an interrupt, and return chains cut short.
        **adaptation,
    )
    try:
        draws, statistics = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    everything = {name: _column(statistics, own) for own, name in _STATISTICS.items()}
    kept = np.s_[:, settings.tune + settings.thin - 1 :: settings.thin]
    points = _column(draws, "point").reshape(settings.chains, -1, program.dim)
    thinned = {name: values[kept] for name, values in everything.items()}
    diverged = everything["diverging"][:, settings.tune :]
    return Chains(points[kept], thinned, int(diverged.sum()), int(everything["n_steps"].sum()))


def _column(batches: Any, name: str) -> np.ndarray:
    import pyarrow

    columns = [pyarrow.array(batch.column(name)) for batch in batches]
    flat = [column.flatten() if hasattr(column, "flatten") else column for column in columns]
    return np.stack([column.to_numpy(zero_copy_only=False) for column in flat])
