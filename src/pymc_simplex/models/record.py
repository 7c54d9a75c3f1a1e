"""What every model states about itself. Fitting and the studies read nothing else."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from pymc_simplex.data.table import Kind, Table
from pymc_simplex.models.prior import Prior
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.program import Program
from pymc_simplex.numerics.tape import Array

if TYPE_CHECKING:
    import pymc as pm

    from pymc_simplex.models.regression import Regression

# With more coordinates, learning their correlations costs more than it saves.
_MOST_LOW_RANK = 80

Values = dict[str, Array]
"""Variables by name. Draws have one more axis, in front."""


@dataclass(frozen=True)
class Rows:
    """The rows to simulate: how many, and the totals and covariates that the model needs."""

    count: int
    totals: np.ndarray | None = None
    covariates: pd.DataFrame | None = None

    @classmethod
    def like(cls, table: Table) -> "Rows":
        totals = table.values.sum(-1) if table.kind == "counts" else None
        return cls(table.n_rows, totals, table.covariates)


@dataclass(frozen=True)
class Finding:
    """Something that a check found. It is a problem if it comes with a remedy."""

    topic: str
    message: str
    remedy: str = ""


class Record(ABC):
    """One model, bound to a table, priors and options.

    A subclass names its options as keyword-only arguments of ``__init__``, and passes them on as
    plain numbers, strings and lists, which a saved fit keeps. Methods that take ``xp`` run on
    NumPy, traced and PyTensor arrays alike.
    """

    name: ClassVar[str]
    kind: ClassVar[Kind]
    takes_zeros: ClassVar[bool] = False
    takes_gaps: ClassVar[bool] = False
    multimodal: ClassVar[bool] = False
    needs_pilot: ClassVar[bool] = False  # If so, `adapt` sees a short run before the real one.

    parameters: tuple[str, ...]
    """The values that the likelihood reads, which ``mle`` estimates."""

    derived_dims: Mapping[str, tuple[str, ...]] = MappingProxyType({})
    """The dimensions of everything that ``derive`` and ``report`` return."""

    latent: tuple[str, ...] = ()
    """Variables with a value for each row or group: no summary lists them, and no MLE exists."""

    auxiliary: tuple[str, ...] = ()
    """Variables that only spell out a prior: no summary lists them, and no MLE reports them."""

    regression: "Regression | None" = None

    clusters: Sequence[str] = ()
    """The labels of a mixture's components."""

    def __init__(
        self, table: Table, priors: Mapping[str, Any] | None = None, **options: Any
    ) -> None:
        self.table = table
        self.options = options
        self.given_priors = dict(priors or {})
        self.variables = {
            variable.name: replace(variable, shape=self.shape_of(variable.dims))
            for variable in self.declare()
        }
        for name, distribution in self.given_priors.items():
            if name not in self.variables:
                raise ValueError(
                    f"The model {self.name!r} has no prior named {name!r}. "
                    f"Its priors are: {', '.join(self.variables)}."
                )
            self.variables[name] = self.variables[name].with_prior(distribution)
            self.given_priors[name] = self.variables[name].prior

    @abstractmethod
    def declare(self) -> list[Variable]:
        """The variables, with their default priors."""

    @abstractmethod
    def derive(self, values: Values, xp: Any) -> Values:
        """What follows from the variables, parameters included. Leading batch axes are allowed."""

    @abstractmethod
    def invert(self, parameters: Values) -> Values:
        """The variables that give these parameters."""

    @abstractmethod
    def log_likelihood(self, values: Values, table: Table) -> Array:
        """Each row's log-likelihood under one set of values, traced or not, for any table."""

    @abstractmethod
    def observe(self, values: Values) -> None:
        """Add the observed variable ``x`` to the PyMC model in context."""

    @abstractmethod
    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        """Up to ``count`` sets of variables from which to search for modes."""

    @abstractmethod
    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """A simulated table for each draw of the parameters: (draws, rows, ...)."""

    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """The expected proportions, shaped like ``draw``. Exact where a subclass has a formula."""
        totals = None if rows.totals is None else np.full(1000, 10**6)
        simulated = self.draw(draws, Rows(1000, totals), rng)
        means = (simulated / simulated.sum(-1, keepdims=True)).mean(1, keepdims=True)
        return np.repeat(means, rows.count, axis=1)

    def membership(self, draws: Values, table: Table) -> np.ndarray:
        """Each row's probability of each of the ``clusters``: (draws, rows, clusters)."""
        raise NotImplementedError

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        """What the rows hide, (draws, rows, parts). For counts, the latent proportions. For rows
        with gaps, each unmeasured part as a ratio to the sum of the measured ones."""
        raise ValueError(f"The model {self.name!r} gives no draws of a row's latent values.")

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        """Labels of the dimensions other than ``obs`` and ``part``."""
        return {}

    def report(self, draws: Values) -> Values:
        """Further posterior quantities, worked from NumPy draws after sampling."""
        return {}

    def adapt(self, draws: Values) -> bool:
        """Refit any approximation in the likelihood to these draws; true if that changed it."""
        return False

    def log_overrating(self, draws: Values) -> np.ndarray | None:
        """For each draw, by how much that approximation is known to be too high, if ever."""
        return None

    def findings(self, draws: Values) -> list[Finding]:
        """The model's own checks of a posterior."""
        return []

    def no_maximum(self, values: Values) -> str | None:
        """Why the point where a maximiser stopped is no estimate, if the model can tell."""
        return None

    @classmethod
    def properties(cls, parameters: Values, parts: Sequence[str]) -> Any:
        """The distribution's properties. The parameters may have a first axis of draws."""
        raise ValueError(
            f"The model {cls.name!r} has no properties in closed form. Work them from the draws "
            "of Fit.predict or pms.simulate."
        )

    @property
    def n_estimated(self) -> int:
        """The number of parameters that AIC and BIC count."""
        return self.n_free

    @property
    def low_rank(self) -> bool:
        """Whether the sampler learns correlations between coordinates, and not only scales."""
        return self.n_free <= _MOST_LOW_RANK

    def for_search(self) -> "Record":
        """The model whose modes are searched. Its variables must be among this one's."""
        return self

    @property
    def measure(self) -> str:
        """What the likelihood is a density of. Only fits that agree on it can be compared."""
        return "a probability mass" if self.kind == "counts" else "a density"

    @cached_property
    def coords(self) -> dict[str, Sequence[Any]]:
        return {"obs": self.table.rows, "part": list(self.table.parts), **self.extra_coords()}

    @property
    def observed_dims(self) -> tuple[str, ...]:
        return ("obs", "side", "part") if self.kind == "pairs" else ("obs", "part")

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: variable.prior for name, variable in self.variables.items()}

    def dims_of(self, name: str) -> tuple[str, ...]:
        return self.variables[name].dims if name in self.variables else self.derived_dims[name]

    def shape_of(self, dims: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in dims)

    def on(self, table: Table, priors: Mapping[str, Any] | None = None) -> "Record":
        """The same model for another table, or with other priors."""
        return type(self)(table, self.given_priors if priors is None else priors, **self.options)

    @property
    def n_free(self) -> int:
        return sum(math.prod(variable.free_shape) for variable in self.variables.values())

    def constrain(self, free: Array) -> tuple[Values, Array]:
        """All values at one point of the sampler's space, and the log-determinant, up to a
        constant, of the map to the variables. A subclass may choose better coordinates."""
        values, log_jacobian = constrain_each(list(self.variables.values()), free)
        return values | self.derive(values, ops), log_jacobian

    def unconstrain(self, values: Values) -> np.ndarray:
        return unconstrain_each(list(self.variables.values()), values)

    def log_prior(self, values: Values) -> Values:
        """The stated prior on each stated variable. Leading batch axes are allowed."""
        return {name: each.log_prior(values[name]) for name, each in self.variables.items()}

    def draw_prior(self, rng: np.random.Generator, count: int) -> Values:
        values = {name: variable.draw(rng, count) for name, variable in self.variables.items()}
        return values | self.derive(values, ops)

    def total_log_likelihood(self, values: Values) -> Array:
        """The sum over the record's own rows, traced. A subclass may have a faster way."""
        return self.log_likelihood(values, self.table).sum()

    def pointwise(self, draws: Values, table: Table) -> np.ndarray:
        """The log-likelihood of each row under each draw: (draws, rows)."""
        return self.over_draws(lambda values: self.log_likelihood(values, table), draws)

    def over_draws(self, function: Callable[[Values], Array], draws: Values) -> np.ndarray:
        """Trace a function of the parameters once, and run it on every draw."""
        shapes = {name: draws[name].shape[1:] for name in self.parameters}
        points = np.concatenate([draws[name].reshape(len(draws[name]), -1) for name in shapes], 1)
        return Program(lambda x: function(unpack(x, shapes)), points.shape[1])(points)

    def build(self) -> "pm.Model":
        import pymc as pm

        from pymc_simplex.distributions import symbolic

        with pm.Model(coords=self.coords) as model:
            values = self.build_variables()
            for name, value in self.derive(values, symbolic).items():
                values[name] = pm.Deterministic(name, value, dims=self.derived_dims[name] or None)
            self.observe(values)
        return model

    def build_variables(self) -> Values:
        """Add the variables to the PyMC model in context."""
        return {name: variable.to_pymc() for name, variable in self.variables.items()}


def unpack(flat: Array, shapes: Mapping[str, tuple[int, ...]]) -> Values:
    """Cut the last axis into named arrays."""
    values, start = {}, 0
    for name, shape in shapes.items():
        stop = start + math.prod(shape)
        values[name] = flat[..., start:stop].reshape((*flat.shape[:-1], *shape))
        start = stop
    return values


def constrain_each(variables: Sequence[Variable], free: Array) -> tuple[Values, Array]:
    pieces = unpack(free, {variable.name: variable.free_shape for variable in variables})
    mapped = {variable.name: variable.constrain(pieces[variable.name]) for variable in variables}
    values = {name: value for name, (value, _) in mapped.items()}
    return values, sum(log_jacobian for _, log_jacobian in mapped.values())


def unconstrain_each(variables: Sequence[Variable], values: Values) -> np.ndarray:
    return np.concatenate([np.ravel(each.unconstrain(values[each.name])) for each in variables])
