"""The prior on gamma, cut to where the density exists given alpha and beta, and normalised."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from pymc_simplex.models.prior import Prior
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.tape import Array

_EDGE = 1e-9  # How close to a bound a starting point may lie.


def _student(x: Array, nu: Any, mu: Any, sigma: Any) -> Array:
    z = (x - mu) / sigma
    root = ops.sqrt(z * z + nu)
    return ops.log1p(-ops.exp(ops.log_beta_cdf(nu / 2, nu / 2, nu / 2 / (root * (root - z)))))


def _laplace(x: Array, mu: Any, b: Any) -> Array:
    below = ops.minimum((x - mu) / b, 0.0)
    return ops.log1p(ops.exp(below) * -0.5) + below - (x - mu) / b


# log P(gamma > x), for each family of priors that reaches below zero.
_LOG_SURVIVAL: dict[str, Any] = {
    "Normal": lambda x, mu, sigma: ops.log_ndtr((mu - x) / sigma),
    "StudentT": _student,
    "Cauchy": lambda x, mu, scale: _student(x, 1.0, mu, scale),
    "Laplace": _laplace,
    "Logistic": lambda x, mu, s: -ops.softplus((x - mu) / s),
    "Uniform": lambda x, lower, upper: ops.log((upper - x) / (upper - lower)),
}


@dataclass(frozen=True)
class CutPrior:
    """A prior that reaches below zero. Each method takes ``least``, the bound of existence."""

    stated: Prior

    def __post_init__(self) -> None:
        if self.stated.support[1] < 0:
            raise ValueError(
                f"The prior for 'gamma', {self.stated}, ends below zero, so for small alpha and "
                "beta it leaves no gamma with a density. Let it reach zero."
            )

    def _lower(self, least: Array, xp: Any = ops) -> Array:
        lower = float(self.stated.support[0])
        return -xp.minimum(-least, -lower) if np.isfinite(lower) else least

    @property
    def _upper(self) -> float:
        return float(self.stated.support[1])

    def log_density(self, gamma: Array, least: Array) -> Array:
        survival, parameters = _LOG_SURVIVAL[self.stated.family], self.stated.parameters
        log_mass = survival(self._lower(least), *parameters)
        if np.isfinite(self._upper):
            with np.errstate(divide="ignore"):
                beyond = survival(np.float64(self._upper), *parameters)
            log_mass = log_mass + ops.log1p(-ops.exp(-log_mass) * np.exp(beyond))
        return replace(self.stated, truncation=None).log_density(gamma, ops) - log_mass

    def draw(self, rng: np.random.Generator, least: np.ndarray) -> np.ndarray:
        cut = replace(self.stated, truncation=(self._lower(least), self._upper))
        return cut.draw(rng, least.shape)

    def to_pymc(self, least: Array) -> Array:
        import pymc as pm

        from pymc_simplex.distributions import symbolic

        whole = getattr(pm, self.stated.family).dist(**self.stated._named)
        upper = self._upper if np.isfinite(self._upper) else None
        return pm.Truncated("gamma", whole, lower=self._lower(least, symbolic), upper=upper)

    def constrain(self, free: Array, least: Array) -> tuple[Array, Array]:
        """gamma at an unconstrained coordinate, and the log of its derivative."""
        lower = self._lower(least)
        if not np.isfinite(self._upper):
            return lower + ops.exp(free), free
        width, log_rest = self._upper - lower, -ops.softplus(free)
        return lower + width * ops.exp(free + log_rest), ops.log(width) + free + log_rest * 2

    def unconstrain(self, gamma: np.ndarray, least: np.ndarray) -> np.ndarray:
        lower = self._lower(least)
        room = np.maximum(gamma - lower, _EDGE)
        if not np.isfinite(self._upper):
            return np.log(room)
        return logit(np.minimum(room / (self._upper - lower), 1 - _EDGE))
