"""A free variable of a model: its prior, the values that it can take, and its dimensions."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pymc as pm
from pymc.distributions.transforms import ZeroSumTransform
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.modelling.priors.choices import is_weak
from pymc_simplex.modelling.priors.prior import Prior

Domain = Literal["real", "positive", "unit", "simplex", "zero_sum"]
_BOUNDS = {"real": (-math.inf, math.inf), "positive": (0.0, math.inf), "unit": (0.0, 1.0)}


def _shifted_zero_sum(mu: Tensor, sigma: Tensor, size: Any) -> Tensor:
    return mu + pm.ZeroSumNormal.dist(sigma, shape=mu.type.shape)


def _shifted_logp(value: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    return pm.logp(pm.ZeroSumNormal.dist(sigma, shape=mu.type.shape), value - mu)


_SHIFTED: dict[str, Any] = {
    "dist": _shifted_zero_sum,
    "logp": _shifted_logp,
    "signature": "(n),(m)->(n)",
    "class_name": "ShiftedZeroSumNormal",
}


@dataclass(frozen=True)
class Variable:
    """``simplex`` and ``zero_sum`` constrain the last axis. The terms fill in ``shape``.

    ``weak`` is the prior under ``priors="weak"``. A variable has none if its prior is flat, or is
    part of the model's structure: such a prior stays, and is not checked against the data.
    ``least`` gives a lower bound from the variables before this one, as arrays or as tensors. The
    prior is cut there, and normalised. ``is_lower_level`` marks how clusters vary around a typical
    value, in a hierarchical prior. Power-scaling judges that apart from the other priors.
    """

    name: str
    prior: Prior
    domain: Domain = "real"
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    weak: Prior | None = None
    least: Callable[[Mapping[str, Any]], Any] | None = None
    is_lower_level: bool = False

    @classmethod
    def shares(cls, name: str, dim: str, length: int) -> "Variable":
        """A point of the simplex, uniform by default."""
        return cls(name, Prior.of("Dirichlet", np.ones(length)), "simplex", (dim,))

    def with_prior(self, distribution: Any) -> "Variable":
        if is_weak(distribution):
            return replace(self, prior=self.weak or self.prior)
        prior = Prior.given(self.name, distribution)
        if self.domain == "simplex":
            if prior.family != "Dirichlet" or prior.parameters[0].shape != self.shape[-1:]:
                raise ValueError(
                    f"{self.name!r} holds {self.shape[-1]} shares that add up to one, so its prior "
                    f"must be a preliz.Dirichlet of that length, not {prior}."
                )
            return replace(self, prior=prior)
        if prior.family == "Dirichlet":
            raise ValueError(f"{self.name!r} is not a set of shares. Give it a univariate prior.")
        if self.domain == "zero_sum":
            centred = prior.family == "Normal" and not np.any(prior.parameters[0])
            if not centred or prior.truncation or prior.parameters[1].size > 1:
                raise ValueError(
                    f"{self.name!r} adds up to zero over the parts, so its prior must be "
                    f"preliz.Normal(0, sigma) with a single sigma, not {prior}."
                )
            return replace(self, prior=prior)
        if prior.family == "MvNormal" and prior.parameters[0].shape != self.shape[-1:]:
            raise ValueError(f"{self.name!r} has the shape {self.shape}, which {prior} does not.")
        for value in () if prior.family in ("MvNormal", "Mixture") else prior.parameters:
            if value.shape != self.shape[len(self.shape) - value.ndim :]:
                raise ValueError(
                    f"The prior for {self.name!r} has parameters of shape {value.shape}, but the "
                    f"variable has shape {self.shape}. Give one value, or one for each element."
                )
        return replace(self, prior=prior.within(self.name, _BOUNDS[self.domain]))

    @property
    def bounds(self) -> tuple[float, float] | None:
        """Of each element, unless the elements constrain each other."""
        return _BOUNDS.get(self.domain)

    @property
    def fills_domain(self) -> bool:
        """Whether the prior allows every value that the variable could take."""
        bounds = self.bounds
        return bounds is None or all(map(np.all, map(np.equal, self.prior.support, bounds)))

    @property
    def n_free(self) -> int:
        """How many of its elements can move freely."""
        size = math.prod(self.shape)
        return size if self.domain in _BOUNDS else size - size // self.shape[-1]

    def _lower_bound(self, earlier: Mapping[str, Any]) -> Any:
        assert self.least is not None
        lower = float(self.prior.support[0])
        return (
            self.least(earlier).clip(lower, np.inf) if np.isfinite(lower) else self.least(earlier)
        )

    def draw(self, rng: np.random.Generator, count: int, earlier: Mapping[str, Any]) -> np.ndarray:
        prior = self.prior
        if self.least is not None:
            prior = replace(prior, truncation=(self._lower_bound(earlier), prior.support[1]))
        draws = prior.draw(rng, (count, *self.shape))
        return draws - draws.mean(-1, keepdims=True) if self.domain == "zero_sum" else draws

    def dist(self) -> Tensor:
        """PyMC's distribution, in no model."""
        if self.domain != "zero_sum":
            return self.prior.dist(self.shape)
        mu, sigma = self.prior.parameters
        if mu.any():
            return pm.CustomDist.dist(mu, sigma, **_SHIFTED, shape=self.shape)
        return pm.ZeroSumNormal.dist(sigma if sigma.size > 1 else sigma.item(), shape=self.shape)

    def to_pymc(self, earlier: Mapping[str, Any]) -> Tensor:
        """Add the variable to the model in context."""
        if self.least is not None:
            whole, upper = replace(self.prior, truncation=None).dist(), float(self.prior.support[1])
            lower = self._lower_bound(earlier)
            return pm.Truncated(self.name, whole, lower, upper if np.isfinite(upper) else None)
        is_zero_sum = self.domain == "zero_sum"
        transform = ZeroSumTransform([-1]) if is_zero_sum else self.prior.transform
        given = {} if transform is None else {"default_transform": transform}
        model = pm.modelcontext(None)
        return model.register_rv(self.dist(), self.name, dims=self.dims or None, **given)


def stated_variable(
    name: str, distribution: Any, dim: str | None, batch: tuple[str, ...]
) -> Variable:
    """A variable of a user's family. The support of its default prior sets its domain."""
    if dim not in (None, "part"):
        raise ValueError(f'dims is "part" for a value for each part, or else None, not {dim!r}.')
    prior = Prior.given(name, distribution)
    is_vector = not prior.components and any(each.size > 1 for each in prior.parameters)
    dims = (*batch, "part") if dim or is_vector else batch
    lower, upper = prior.support
    if prior.family == "Dirichlet":
        return Variable(name, prior, "simplex", dims)
    if np.any(lower < 0):
        return Variable(name, prior, "real", dims)
    return Variable(name, prior, "unit" if np.all(upper <= 1) else "positive", dims)
