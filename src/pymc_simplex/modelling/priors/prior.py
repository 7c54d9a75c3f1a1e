"""A prior as plain data: it can be saved, drawn from and turned into a PyMC variable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.type import RandomType

from pymc_simplex.backend.evaluation import value_of
from pymc_simplex.distributions.gammas import dirichlet_draws

_REAL, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


@dataclass(frozen=True)
class _Family:
    parameters: str  # Named alike in PreliZ and PyMC. Saved fits hold them in this order.
    support: tuple[Any, Any] = _REAL  # A string names the parameter that sets the bound.
    signed: str = "mu"  # The parameters that need not be positive.


_FAMILIES = {
    "AsymmetricLaplace": _Family("kappa mu b"),
    "Beta": _Family("alpha beta", _UNIT),
    "Cauchy": _Family("alpha beta", signed="alpha"),
    "ChiSquared": _Family("nu", _POSITIVE),
    "Dirichlet": _Family("alpha", _UNIT),
    "ExGaussian": _Family("mu sigma nu"),
    "Exponential": _Family("lam", _POSITIVE),
    "Gamma": _Family("alpha beta", _POSITIVE),
    "Gumbel": _Family("mu beta"),
    "HalfCauchy": _Family("beta", _POSITIVE),
    "HalfNormal": _Family("sigma", _POSITIVE),
    "HalfStudentT": _Family("nu sigma", _POSITIVE),
    "InverseGamma": _Family("alpha beta", _POSITIVE),
    "Kumaraswamy": _Family("a b", _UNIT),
    "Laplace": _Family("mu b"),
    "Logistic": _Family("mu s"),
    "LogitNormal": _Family("mu sigma", _UNIT),
    "LogNormal": _Family("mu sigma", _POSITIVE),
    "Mixture": _Family("weights"),
    "Moyal": _Family("mu sigma"),
    "MvNormal": _Family("mu cov", signed="mu cov"),
    "Normal": _Family("mu sigma"),
    "Pareto": _Family("alpha m", ("m", math.inf)),
    "Rice": _Family("nu sigma", _POSITIVE),
    "SkewNormal": _Family("mu sigma alpha", signed="mu alpha"),
    "SkewStudentT": _Family("mu sigma a b"),
    "StudentT": _Family("nu mu sigma"),
    "Triangular": _Family("lower c upper", ("lower", "upper"), "lower c upper"),
    "Uniform": _Family("lower upper", ("lower", "upper"), "lower upper"),
    "VonMises": _Family("mu kappa", (-math.pi, math.pi)),
    "Wald": _Family("mu lam", _POSITIVE, signed=""),
    "Weibull": _Family("alpha beta", _POSITIVE),
}

# The powers of a factor on the scale by which it multiplies a family's parameters. A Dirichlet or a
# Beta keeps its mean, and its concentration falls.
_SCALING: dict[str, dict[str, int]] = {
    **{
        name: {"sigma": 1}
        for name in ("Normal", "HalfNormal", "StudentT", "HalfStudentT", "LogNormal", "LogitNormal")
    },
    **{name: {"beta": 1} for name in ("Cauchy", "HalfCauchy", "InverseGamma", "Weibull")},
    "Gamma": {"beta": -1},
    "Exponential": {"lam": -1},
    "Laplace": {"b": 1},
    "Logistic": {"s": 1},
    "Dirichlet": {"alpha": -1},
    "Beta": {"alpha": -1, "beta": -1},
}


@dataclass(frozen=True, eq=False)
class Prior:
    """A PreliZ family, its parameters in the family's first parametrisation, and a truncation."""

    family: str
    parameters: tuple[np.ndarray, ...]
    truncation: tuple[float, float] | None = None
    components: tuple["Prior", ...] = ()  # Only a mixture has any.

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
                'Pass a PreliZ distribution, such as preliz.Gamma(2, 0.01), or "weak".'
            )
        # PreliZ does not count a truncated normal as complete unless it has both bounds.
        is_one_sided = family == "TruncatedNormal" and distribution.sigma is not None
        if not (distribution.is_frozen or (is_one_sided and distribution.mu is not None)):
            raise ValueError(f"The {family} prior for {name!r} has no parameter values. Set them.")
        if family == "Truncated":
            inner = cls.given(name, distribution.dist)
            return inner.within(name, (float(distribution.lower), float(distribution.upper)))
        if family == "TruncatedNormal":
            inner = cls.of("Normal", distribution.mu, distribution.sigma)
            return inner.within(name, (float(distribution.lower), float(distribution.upper)))
        if family not in _FAMILIES:
            raise ValueError(
                f"The prior for {name!r} is a {family}, which PyMC cannot sample. Use one of "
                f"{', '.join(_FAMILIES)}, or one of these in preliz.Truncated."
            )
        names = _FAMILIES[family].parameters.split()
        prior = cls.of(family, *(getattr(distribution, parameter) for parameter in names))
        if family == "Mixture":
            components = tuple(cls.given(name, each) for each in distribution.dist)
            prior = replace(prior, components=components)
        prior._check_parameters(name)
        return prior

    def _check_parameters(self, name: str) -> None:
        signed = _FAMILIES[self.family].signed.split()
        valid = all(
            np.all(np.isfinite(value) & ((value > 0) | (parameter in signed)))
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
        if self.components:
            lowers, uppers = zip(*(each.support for each in self.components), strict=True)
            lower, upper = min(map(np.min, lowers)), max(map(np.max, uppers))
        if self.truncation is None:
            return lower, upper
        return np.maximum(lower, self.truncation[0]), np.minimum(upper, self.truncation[1])

    @property
    def is_scalar(self) -> bool:
        """Whether it is the same for every element."""
        if self.components:
            return all(each.is_scalar for each in self.components)
        return not any(each.ndim for each in self.parameters)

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
        if not self.can_be_truncated():
            raise ValueError(
                f"The prior for {name!r}, {self}, would have to be cut to between {bounds[0]:g} "
                f"and {bounds[1]:g}, which PyMC cannot do for it. Choose one that lies in there."
            )
        old = self.truncation or _REAL
        prior = replace(self, truncation=(max(old[0], bounds[0]), min(old[1], bounds[1])))
        if not np.all(prior._kept_mass() > 1e-12):
            raise ValueError(
                f"The prior for {name!r}, {self}, has no mass between {bounds[0]:g} and "
                f"{bounds[1]:g}, where the variable lies. Choose one that does."
            )
        return prior

    def widened(self, factor: float) -> "Prior | None":
        """With its scale multiplied, or None if its family has no plain scale."""
        if self.family not in _SCALING:
            return None
        powers = _SCALING[self.family]
        values = (x * float(factor) ** powers.get(name, 0) for name, x in self._named.items())
        return Prior.of(self.family, *values, truncation=self.truncation)

    def can_be_truncated(self) -> bool:
        if self.family == "Wald":  # PyMC 5 has its distribution function wrong unless lam is one.
            return False
        try:
            pm.logcdf(replace(self, truncation=None).dist(), 0.5)
        except NotImplementedError:
            return False
        return not self.components

    # PreliZ only states a prior. Its release for Python 3.11 compiles each of its methods, and
    # draws Cauchy variables wrongly, so all that follows comes from PyMC's distribution.

    def _whole_cdf(self, shape: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
        """The distribution function before truncation, for points of this shape."""
        point = pt.tensor(shape=shape, dtype="float64")
        log_cdf = pm.logcdf(replace(self, truncation=None).dist(), point)
        return lambda x: np.where(np.isinf(x), x > 0, np.exp(value_of(log_cdf, {point: x})))

    def _ends(self, shape: tuple[int, ...] = ()) -> np.ndarray:
        """The two bounds of the support, on a first axis."""
        shape = np.broadcast_shapes(shape, *map(np.shape, (*self.support, *self.parameters)))
        return np.array([np.broadcast_to(bound, shape) for bound in self.support], float)

    def _kept_mass(self) -> np.ndarray:
        ends = self._ends()
        below, above = self._whole_cdf(ends.shape)(ends)
        return above - below

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        if self.family == "Dirichlet":
            return dirichlet_draws(rng, np.broadcast_to(self.parameters[0], shape))
        if self.components:
            picked = rng.choice(len(self.components), (1, *shape), p=self.parameters[0])
            drawn = np.array([each.draw(rng, shape) for each in self.components])
            return np.take_along_axis(drawn, picked, 0)[0]
        if self.truncation is not None:
            (lower, upper), cdf = self._ends(shape), self._whole_cdf(shape)
            levels = cdf(lower) + rng.random(shape) * (cdf(upper) - cdf(lower))
            return _bisected(cdf, levels, lower, upper)
        variable = self.dist(shape)
        roots = [each for each in graph_inputs([variable]) if isinstance(each.type, RandomType)]
        generators = {each: np.random.default_rng(rng.integers(2**63)) for each in roots}
        return np.array(value_of(variable, generators), float)

    def dist(self, shape: tuple[int, ...] | None = None) -> Tensor:
        """PyMC's distribution, in no model."""
        if self.components:
            components = [each.dist() for each in self.components]
            return pm.Mixture.dist(self.parameters[0], components, shape=shape)
        family = getattr(pm, self.family)
        if self.family == "Dirichlet":
            return family.dist(*self.parameters, shape=shape)
        named = self._named
        if self.family == "AsymmetricLaplace":
            named["b"] = 1 / named["b"]  # It is a scale in PreliZ, and a rate in PyMC.
        if self.truncation is None:
            return family.dist(**named, shape=shape)
        lower, upper = self._finite_support
        return pm.Truncated.dist(family.dist(**named), lower, upper, shape=shape)

    @property
    def _finite_support(self) -> list[Any]:
        return [bound if np.all(np.isfinite(bound)) else None for bound in self.support]

    @property
    def transform(self) -> Any:
        """For ``dist``, where PyMC's default would let a sampler leave the support. Else None."""
        bounds = self._finite_support
        lacks_one = self.family in ("Mixture", "LogitNormal", "VonMises")
        if lacks_one and any(bound is not None for bound in bounds):
            return pm.distributions.transforms.Interval(*bounds)
        return None

    def to_json(self) -> dict[str, Any]:
        parameters = [value.tolist() for value in self.parameters]
        stored = {"family": self.family, "parameters": parameters, "truncation": self.truncation}
        if self.components:
            stored["components"] = [each.to_json() for each in self.components]
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Prior":
        if stored["family"] not in _FAMILIES:
            raise ValueError(f"unknown prior family {stored['family']!r}")
        prior = cls.of(stored["family"], *stored["parameters"], truncation=stored["truncation"])
        return replace(prior, components=tuple(map(cls.from_json, stored.get("components", ()))))

    def as_code(self) -> str:
        """The PreliZ call that gives this prior."""
        if self.components:
            components = ", ".join(each.as_code() for each in self.components)
            arguments = f"[{components}], {self.parameters[0].tolist()}"
        else:
            arguments = ", ".join(f"{name}={x.tolist()}" for name, x in self._named.items())
        if self.truncation is None:
            return f"pz.{self.family}({arguments})"
        named = zip(("lower", "upper"), self.truncation, strict=True)
        bounds = ", ".join(f"{name}={x}" for name, x in named if math.isfinite(x))
        if self.family == "Normal":  # The command line reads this form too.
            return f"pz.TruncatedNormal({arguments}, {bounds})"
        return f"pz.Truncated(pz.{self.family}({arguments}), {bounds})"

    def __str__(self) -> str:
        def short(value: np.ndarray) -> str:
            if np.all(value == value.flat[0]):
                return f"{value.flat[0]:.4g}"
            shown = ", ".join(f"{number:.4g}" for number in value.flat[:8])
            return f"[{shown}{', ...' if value.size > 8 else ''}]"

        arguments = [*map(short, self.parameters), *map(str, self.components)]
        text = f"{self.family}({', '.join(arguments)})"
        if self.truncation is None:
            return text
        return f"{text} on ({self.truncation[0]:g}, {self.truncation[1]:g})"


def _bisected(
    rising: Callable[[np.ndarray], np.ndarray],
    levels: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """The least number between the bounds at which a rising function reaches each level.

    Floating-point numbers are ordered like their bits, so 64 halvings of those are exact.
    """

    def number(rank: np.ndarray) -> np.ndarray:
        return np.sign(rank) * np.array(abs(rank)).view(np.float64)

    low, high = (
        np.sign(x).astype(np.int64) * np.array(abs(x)).view(np.int64) for x in (lower, upper)
    )
    for _ in range(64):
        middle = (low & high) + ((low ^ high) >> 1)  # This is their mean, with no overflow.
        short = rising(number(middle)) < levels
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return number(high)


@dataclass(frozen=True, eq=False)
class FormerDefault(Prior):
    """The default that a saved fit used, if not the current one. The user did not state it."""


@dataclass(frozen=True, eq=False)
class DescribedPrior(Prior):
    """A prior in a user's own model, of which only the words and the support are known.

    ``family`` holds the words, and ``parameters`` the two bounds.
    """

    @property
    def support(self) -> tuple[Any, Any]:
        return self.parameters[0], self.parameters[1]

    def __str__(self) -> str:
        return self.family
