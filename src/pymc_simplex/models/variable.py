"""A variable that carries a prior, and its map from unconstrained coordinates."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.special import logit

from pymc_simplex.models.prior import Prior
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.tape import Array

Domain = Literal["real", "positive", "unit", "simplex", "zero_sum"]
_BOUNDS = {"real": (-math.inf, math.inf), "positive": (0.0, math.inf), "unit": (0.0, 1.0)}
_EDGE = 1e-12  # How close to a bound a starting point may lie.


@dataclass(frozen=True)
class Variable:
    """``simplex`` and ``zero_sum`` constrain the last axis. The record fills in ``shape``."""

    name: str
    prior: Prior
    domain: Domain = "real"
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()

    @classmethod
    def shares(cls, name: str, dim: str, length: int) -> "Variable":
        """A point of the simplex, uniform by default."""
        return cls(name, Prior.of("Dirichlet", np.ones(length)), "simplex", (dim,))

    def with_prior(self, distribution: Any) -> "Variable":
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
        for value in prior.parameters:
            if value.shape != self.shape[len(self.shape) - value.ndim :]:
                raise ValueError(
                    f"The prior for {self.name!r} has parameters of shape {value.shape}, but the "
                    f"variable has shape {self.shape}. Give one value, or one for each element."
                )
        return replace(self, prior=prior.within(self.name, _BOUNDS[self.domain]))

    @property
    def fills_domain(self) -> bool:
        """Whether the prior allows every value that the variable could take."""
        bounds = _BOUNDS.get(self.domain)
        return bounds is None or all(map(np.all, map(np.equal, self.prior.support, bounds)))

    @property
    def free_shape(self) -> tuple[int, ...]:
        if self.domain in _BOUNDS:
            return self.shape
        return (*self.shape[:-1], self.shape[-1] - 1)

    def constrain(self, free: Array) -> tuple[Array, Array]:
        """The value at unconstrained coordinates, and the log-determinant of that map."""
        if self.domain == "zero_sum":
            return _to_zero_sum(free), 0.0
        if self.domain == "simplex":
            centred = _to_zero_sum(free)
            logs = centred - ops.logsumexp(centred)[..., None]
            return ops.exp(logs), logs.sum()
        lower, upper = self.prior.support
        if np.all(np.isfinite(lower)) and np.all(np.isfinite(upper)):
            log_rest = -ops.softplus(free)
            share = ops.exp(free + log_rest)
            return share * (upper - lower) + lower, (free + log_rest * 2).sum()
        if np.all(np.isfinite(lower)):
            return ops.exp(free) + lower, free.sum()
        if np.all(np.isfinite(upper)):
            return upper - ops.exp(free), free.sum()
        return free, 0.0

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        """The inverse of ``constrain``. A value outside the support moves just inside it."""
        if self.domain == "zero_sum":
            return _from_zero_sum(value)
        if self.domain == "simplex":
            return _from_zero_sum(np.log(np.maximum(value, _EDGE)))
        lower, upper = self.prior.support
        if np.all(np.isfinite(lower)) and np.all(np.isfinite(upper)):
            return logit(np.clip((value - lower) / (upper - lower), _EDGE, 1 - _EDGE))
        if np.all(np.isfinite(lower)):
            return np.log(np.maximum(value - lower, _EDGE))
        if np.all(np.isfinite(upper)):
            return np.log(np.maximum(upper - value, _EDGE))
        return np.asarray(value, float)

    def log_prior(self, value: Array) -> Array:
        """The log-density of the whole variable, for each element of any leading batch axes."""
        terms, n_axes = self.prior.log_density(value, ops), len(self.shape)
        if self.domain == "simplex":
            n_axes -= 1
        if self.domain == "zero_sum":
            terms = terms - self.prior.log_density(np.zeros(()), ops) / self.shape[-1]
        for _ in range(n_axes):
            terms = terms.sum(-1)
        return terms

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        draws = self.prior.draw(rng, (count, *self.shape))
        return draws - draws.mean(-1, keepdims=True) if self.domain == "zero_sum" else draws

    def to_pymc(self) -> Array:
        import pymc as pm

        if self.domain == "zero_sum":
            return pm.ZeroSumNormal(self.name, float(self.prior.parameters[1]), dims=self.dims)
        return self.prior.to_pymc(self.name, self.dims or None)


def _to_zero_sum(free: Array) -> Array:
    """A reflection onto the vectors that sum to zero: it keeps lengths, and costs O(parts)."""
    length, total = free.shape[-1] + 1, free.sum(-1)[..., None]
    root = math.sqrt(length)
    return ops.concatenate([free - total / (root + length), total / -root])


def _from_zero_sum(value: np.ndarray) -> np.ndarray:
    centred = value - np.mean(value, -1, keepdims=True)
    return centred[..., :-1] - centred[..., -1:] / (1 + math.sqrt(centred.shape[-1]))
