"""A prior as plain data: it can be saved, traced, drawn from and turned into a PyMC variable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln

from pymc_simplex.numerics.gammas import dirichlet_draws
from pymc_simplex.numerics.tape import Array

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_REAL, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


def _normal(xp: Any, x: Array, mu: Array, sigma: Array) -> Array:
    z = (x - mu) / sigma
    return z * z * -0.5 - (np.log(sigma) + _HALF_LOG_2PI)


def _student(xp: Any, x: Array, nu: Array, mu: Array, sigma: Array) -> Array:
    z = (x - mu) / (sigma * np.sqrt(nu))
    return xp.log1p(z * z) * (-(nu + 1) / 2) - (betaln(nu / 2, 0.5) + np.log(sigma * np.sqrt(nu)))


def _power(xp: Any, x: Array, exponent: Array) -> Array:
    return xp.log(x) * exponent if np.any(exponent) else x * 0.0


def _gamma(xp: Any, x: Array, alpha: Array, beta: Array) -> Array:
    return _power(xp, x, alpha - 1) - x * beta + (alpha * np.log(beta) - gammaln(alpha))


def _beta(xp: Any, x: Array, alpha: Array, beta: Array) -> Array:
    return _power(xp, x, alpha - 1) + _power(xp, 1 - x, beta - 1) - betaln(alpha, beta)


def _dirichlet(xp: Any, x: Array, alpha: Array) -> Array:
    return _power(xp, x, alpha - 1).sum(-1) + (gammaln(alpha.sum()) - gammaln(alpha).sum())


def _laplace(xp: Any, x: Array, mu: Array, b: Array) -> Array:
    return xp.minimum(x - mu, mu - x) / b - np.log(2 * b)


def _logistic(xp: Any, x: Array, mu: Array, s: Array) -> Array:
    return (x - mu) / s - xp.softplus((x - mu) / s) * 2 - np.log(s)


def _weibull(xp: Any, x: Array, alpha: Array, beta: Array) -> Array:
    log_power = xp.log(x / beta) * alpha
    return log_power - xp.exp(log_power) - xp.log(x / alpha)


def _logit_normal(xp: Any, x: Array, mu: Array, sigma: Array) -> Array:
    return _normal(xp, xp.log(x / (1 - x)), mu, sigma) - xp.log(x * (1 - x))


@dataclass(frozen=True)
class _Family:
    parameters: str  # Named alike in PreliZ and PyMC.
    support: tuple[Any, Any]  # A string names the parameter that sets the bound.
    log_density: Callable[..., Array]


_FAMILIES = {
    "Beta": _Family("alpha beta", _UNIT, _beta),
    "Cauchy": _Family("alpha beta", _REAL, lambda xp, x, a, b: _student(xp, x, 1, a, b)),
    "ChiSquared": _Family("nu", _POSITIVE, lambda xp, x, nu: _gamma(xp, x, nu / 2, 0.5)),
    "Dirichlet": _Family("alpha", _UNIT, _dirichlet),
    "Exponential": _Family("lam", _POSITIVE, lambda xp, x, lam: _gamma(xp, x, 1, lam)),
    "Gamma": _Family("alpha beta", _POSITIVE, _gamma),
    "HalfCauchy": _Family("beta", _POSITIVE, lambda xp, x, b: _student(xp, x, 1, 0, b) + np.log(2)),
    "HalfNormal": _Family("sigma", _POSITIVE, lambda xp, x, s: _normal(xp, x, 0, s) + np.log(2)),
    "HalfStudentT": _Family(
        "nu sigma", _POSITIVE, lambda xp, x, nu, s: _student(xp, x, nu, 0, s) + np.log(2)
    ),
    "InverseGamma": _Family(
        "alpha beta", _POSITIVE, lambda xp, x, a, b: _gamma(xp, 1 / x, a, b) - xp.log(x) * 2
    ),
    "Laplace": _Family("mu b", _REAL, _laplace),
    "Logistic": _Family("mu s", _REAL, _logistic),
    "LogitNormal": _Family("mu sigma", _UNIT, _logit_normal),
    "LogNormal": _Family(
        "mu sigma", _POSITIVE, lambda xp, x, mu, s: _normal(xp, xp.log(x), mu, s) - xp.log(x)
    ),
    "Normal": _Family("mu sigma", _REAL, _normal),
    "Pareto": _Family(
        "alpha m", ("m", math.inf), lambda xp, x, a, m: xp.log(x / m) * (-a - 1) + np.log(a / m)
    ),
    "StudentT": _Family("nu mu sigma", _REAL, _student),
    "Uniform": _Family(
        "lower upper", ("lower", "upper"), lambda xp, x, low, high: x * 0.0 - np.log(high - low)
    ),
    "Weibull": _Family("alpha beta", _POSITIVE, _weibull),
}


@dataclass(frozen=True, eq=False)
class Prior:
    """A PreliZ family, its parameters in the family's first parametrisation, and a truncation."""

    family: str
    parameters: tuple[np.ndarray, ...]
    truncation: tuple[float, float] | None = None

    @classmethod
    def of(cls, family: str, *parameters: Any, truncation: Any = None) -> "Prior":
        bounds = None if truncation is None else (float(truncation[0]), float(truncation[1]))
        return cls(family, tuple(np.asarray(value, float) for value in parameters), bounds)

    @classmethod
    def given(cls, name: str, distribution: Any) -> "Prior":
        """The prior that a user gave for the variable ``name``."""
        if isinstance(distribution, Prior):
            return distribution
        family = type(distribution).__name__
        if not type(distribution).__module__.startswith("preliz"):
            raise TypeError(
                f"The prior for {name!r} is a {family}. "
                "Pass a PreliZ distribution, such as preliz.Gamma(2, 0.01)."
            )
        if not distribution.is_frozen:
            raise ValueError(f"The {family} prior for {name!r} has no parameter values. Set them.")
        if family == "Truncated":
            inner = cls.given(name, distribution.dist)
            return inner.within(name, (float(distribution.lower), float(distribution.upper)))
        if family == "TruncatedNormal":
            inner = cls.of("Normal", distribution.mu, distribution.sigma)
            return inner.within(name, (float(distribution.lower), float(distribution.upper)))
        if family not in _FAMILIES:
            raise ValueError(
                f"The prior for {name!r} is a {family}, which is not supported. Use one of "
                f"{', '.join(_FAMILIES)}, or one of these in preliz.Truncated."
            )
        names = _FAMILIES[family].parameters.split()
        prior = cls.of(family, *(getattr(distribution, parameter) for parameter in names))
        prior._check_parameters(name)
        return prior

    def _check_parameters(self, name: str) -> None:
        locations = {"mu", "lower", "upper"} | ({"alpha"} if self.family == "Cauchy" else set())
        valid = all(
            np.all(np.isfinite(value) & ((value > 0) | (parameter in locations)))
            for parameter, value in self._named.items()
        )
        if not valid or np.any(np.greater_equal(*self.support)):
            raise ValueError(
                f"The prior for {name!r}, {self}, is not a distribution. "
                "Give it finite parameters, with positive shapes and scales."
            )

    @property
    def _named(self) -> dict[str, np.ndarray]:
        return dict(zip(_FAMILIES[self.family].parameters.split(), self.parameters, strict=True))

    @property
    def support(self) -> tuple[Any, Any]:
        lower, upper = (self._named.get(bound, bound) for bound in _FAMILIES[self.family].support)
        if self.truncation is None:
            return lower, upper
        return np.maximum(lower, self.truncation[0]), np.minimum(upper, self.truncation[1])

    @property
    def is_flat(self) -> bool:
        """Whether the density is constant, so that no power of it differs from it."""
        uniform = self.family in ("Dirichlet", "Beta") and all(
            np.all(value == 1) for value in self.parameters
        )
        return uniform or self.family == "Uniform"

    def within(self, name: str, bounds: tuple[float, float]) -> "Prior":
        """This prior, truncated if it reaches beyond the bounds."""
        lower, upper = self.support
        if np.all(lower >= bounds[0]) and np.all(upper <= bounds[1]):
            return self
        old = self.truncation or _REAL
        prior = replace(self, truncation=(max(old[0], bounds[0]), min(old[1], bounds[1])))
        if not np.all(prior._kept_mass() > 1e-12):
            raise ValueError(
                f"The prior for {name!r}, {self}, has no mass between {bounds[0]:g} and "
                f"{bounds[1]:g}, where the variable lies. Choose one that does."
            )
        return prior

    def _untruncated(self) -> Any:
        import preliz

        return getattr(preliz, self.family)(**self._named)

    def _kept_mass(self) -> np.ndarray:
        lower, upper = self.support
        whole = self._untruncated()
        return whole.cdf(np.minimum(upper, 1e150)) - whole.cdf(np.maximum(lower, -1e150))

    def log_density(self, x: Array, xp: Any) -> Array:
        """Elementwise, or over the last axis for a Dirichlet. ``x`` must lie in the support."""
        value = _FAMILIES[self.family].log_density(xp, x, *self.parameters)
        return value if self.truncation is None else value - np.log(self._kept_mass())

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        if self.family == "Dirichlet":
            return dirichlet_draws(rng, np.broadcast_to(self.parameters[0], shape))
        if self.truncation is None:
            return np.asarray(self._untruncated().rvs(shape, random_state=rng), float)
        return self.quantiles(rng.random(shape))

    def quantiles(self, shares: Any) -> np.ndarray:
        whole = self._untruncated()
        below = whole.cdf(np.maximum(self.support[0], -1e150))
        return np.asarray(whole.ppf(below + self._kept_mass() * np.asarray(shares)), float)

    def to_pymc(self, name: str, dims: tuple[str, ...] | None) -> Array:
        import pymc as pm

        family = getattr(pm, self.family)
        if self.family == "Dirichlet":
            return family(name, *self.parameters, dims=dims)
        if self.truncation is None:
            return family(name, **self._named, dims=dims)
        lower, upper = (bound if np.all(np.isfinite(bound)) else None for bound in self.support)
        return pm.Truncated(name, family.dist(**self._named), lower=lower, upper=upper, dims=dims)

    def to_json(self) -> dict[str, Any]:
        parameters = [value.tolist() for value in self.parameters]
        return {"family": self.family, "parameters": parameters, "truncation": self.truncation}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Prior":
        if stored["family"] not in _FAMILIES:
            raise ValueError(f"unknown prior family {stored['family']!r}")
        return cls.of(stored["family"], *stored["parameters"], truncation=stored["truncation"])

    def __str__(self) -> str:
        def short(value: np.ndarray) -> str:
            if np.all(value == value.flat[0]):
                return f"{value.flat[0]:.4g}"
            shown = ", ".join(f"{number:.4g}" for number in value.flat[:8])
            return f"[{shown}{', ...' if value.size > 8 else ''}]"

        text = f"{self.family}({', '.join(map(short, self.parameters))})"
        if self.truncation is None:
            return text
        return f"{text} on ({self.truncation[0]:g}, {self.truncation[1]:g})"
