"""What group effects and smooths share: standard normal offsets, and an estimated spread."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.formulas.design import Design
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.priors.choices import doubled_until
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.terms.roles import LOCATION, Role
from pymc_simplex.modelling.terms.spreads import PooledSpread

Dims = tuple[str, ...]


class Unseen(Protocol):
    """The effects of rows that the fitted ones do not settle. Given a draw, they are normal. Their
    spreads and their noise are in units of the term's own spread."""

    def means(self, draws: Values) -> np.ndarray:
        """(draws, rows, ...)."""

    def spreads(self, draws: Values) -> np.ndarray:
        """(draws or 1, rows)."""

    def noise(self, rng: np.random.Generator, draws: Values, shape: Sequence[int]) -> np.ndarray:
        """(draws, rows, *shape), with the rows' correlations."""


@dataclass(frozen=True, eq=False)
class RandomEffect:
    """``key`` starts the names of its variables. With ``abundance``, each part has a spread of its
    own, pooled around a trend in that."""

    role: Role
    design: Design
    key: str
    abundance: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def sd(self) -> str:
        return f"{self.key}_sd"

    @property
    def meanings(self) -> dict[str, str]:
        """Of the variables that a summary shows."""
        raise NotImplementedError

    @property
    def offset(self) -> str:
        return f"{self.key}_offset"

    @property
    def effect(self) -> str:
        return f"{self.key}_effect"

    @property
    def offsets(self) -> dict[str, str]:
        """Its standard normal variables, each with the spread that scales it."""
        return {self.offset: self.sd}

    @property
    def index_name(self) -> str:
        """The ``pm.Data`` that takes the effects to the rows."""
        return f"x_{self.key}_index"

    @property
    def dim(self) -> str:
        return f"{self.key}_level"

    @property
    def labels(self) -> Any:
        """Of its effects, along ``dim``."""
        raise NotImplementedError

    @property
    def n_levels(self) -> int:
        return len(self.labels)

    @property
    def scale(self) -> float:
        """Of the prior on its spread."""
        return self.role.group_scale

    @property
    def pooled(self) -> PooledSpread | None:
        if self.abundance is None:
            return None
        return PooledSpread(self.sd, self.scale, self.abundance)

    @property
    def sums_to_zero(self) -> bool:
        return self.role.is_softmax and self.abundance is None

    def coords(self) -> dict[str, Sequence[Any]]:
        return {self.dim: self.labels}

    def variables(self, dims: Dims, log_spread: float) -> list[Variable]:
        """A ``pooled`` spread declares its own."""
        domain: Any = "zero_sum" if self.sums_to_zero else "real"
        offset = Variable(self.offset, Prior.of("Normal", 0, 1), domain, (self.dim, *dims))
        if self.pooled is not None:
            return [offset]
        needed = log_spread / 2 if self.role is LOCATION else 0.0
        widening = doubled_until(self.role.group_scale, needed) / self.role.group_scale
        spread = self._spread_prior(widening * self.scale)
        return [Variable(self.sd, spread, "positive", weak=spread), offset]

    def _spread_prior(self, scale: float) -> Prior:
        return Prior.of("HalfNormal", scale)

    def spread_variables(self, sd: np.ndarray) -> Values:
        """The variables that give this standard deviation."""
        return {self.sd: sd} if self.pooled is None else self.pooled.invert(sd)

    def start(self) -> Values:
        """Modest values for its variables, other than the offsets."""
        return self.spread_variables(np.array(0.3 * self.scale / self.role.group_scale))

    def derived(self, values: Tensors, dims: Dims) -> dict[str, tuple[Tensor, Dims]]:
        """Its effects, and any auxiliary values."""
        return {self.effect: (values[self.offset] * values[self.sd], (self.dim, *dims))}

    def scaled(self, noise: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Standard normal noise as effects, for each draw of ``sd``."""
        if self.sums_to_zero:
            noise = noise - noise.mean(-1, keepdims=True)
        return noise * np.expand_dims(sd, tuple(range(1, 1 + noise.ndim - sd.ndim)))

    def data(self, covariates: pd.DataFrame | None) -> Values:
        """With no covariates, for one row of average ones."""
        raise NotImplementedError

    def by_row(self, effect: Tensor, data: Mapping[str, Any]) -> Tensor:
        return effect[data[self.index_name]]

    def unseen(self, covariates: pd.DataFrame) -> Unseen | None:
        """None if the fitted effects settle those of all these rows."""
        raise NotImplementedError


def group_key(name: str) -> str:
    """Names of variables end up in netCDF files and PyMC models, which restrict them."""
    return re.sub(r"\W", "_", name)


def padded(by_row: Any, ndim: int) -> Any:
    """An array or a tensor with axes of length one added, up to this many."""
    return by_row if by_row.ndim == ndim else by_row[(..., *[None] * (ndim - by_row.ndim))]
