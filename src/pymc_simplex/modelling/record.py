"""A PyMC model together with its table: what inference, the checks and the figures work on."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import cloudpickle
import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.table import Kind, Table
from pymc_simplex.modelling.choices import EVERY, is_weak
from pymc_simplex.modelling.graph import ModelGraph
from pymc_simplex.modelling.hints import Approximation, Coordinates, Finding, Proposals, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.transforms import default_of, keeping_own
from pymc_simplex.modelling.variable import Variable

if TYPE_CHECKING:
    from pymc_simplex.data.design import Design
    from pymc_simplex.modelling.regression import Regression
    from pymc_simplex.modelling.weight_regression import WeightRegression

CLUSTER = "cluster"
"""The dimension that runs over a mixture's clusters."""

_ROWS_AVERAGED = 2000


@dataclass(frozen=True)
class Rows:
    """The rows to simulate: how many, and the totals and covariates that the model needs.

    ``like_rows`` are the positions of the fitted rows that they resemble, unless they are new.
    """

    count: int
    totals: np.ndarray | None = None
    covariates: pd.DataFrame | None = None
    like_rows: np.ndarray | None = None

    @classmethod
    def like(cls, table: Table) -> "Rows":
        totals = table.values.sum(-1) if table.kind == "counts" else None
        return cls(table.n_rows, totals, table.covariates, np.arange(table.n_rows))


class Record(ABC):
    """Every density comes from ``graph``. The rest says how to label, search and simulate it."""

    name: str
    kind: Kind
    table: Table
    graph: ModelGraph
    variables: dict[str, Variable]
    coords: dict[str, Sequence[Any]]
    options: dict[str, Any]

    derived_dims: Mapping[str, tuple[str, ...]]
    """The dimensions of the Deterministics, and of what ``report`` returns."""

    parameters: tuple[str, ...] = ()
    """The values that a builder's likelihood reads, which ``mle`` estimates."""

    latent: tuple[str, ...] = ()
    """Variables with a value for each row or group: no summary lists them, and no MLE exists."""

    auxiliary: tuple[str, ...] = ()
    """Variables that only spell out a prior: no summary lists them, and no MLE reports them."""

    governed: tuple[str, ...] = ()
    """Variables whose prior is set by hyperparameters, in a model that the user wrote."""

    clusters: Sequence[str] = ()
    """The labels of a mixture's components."""

    has_free_clusters = False
    """Whether the clusters differ only in their labels, and their variable is ``weights``."""

    is_custom = False
    """Whether the user wrote or extended the model, so that no name and options can rebuild it."""

    has_own_density = False
    """Whether the user gave it a variable, an observation or a Potential, and not just
    Deterministics."""

    fitted_rows: np.ndarray | None = None
    """The positions of the rows that the likelihood counts, if not all."""

    is_whitened = False
    """Whether ``coordinates`` take out the correlations, so that no Hessian is needed for that."""

    has_cliffs = False
    """Whether the posterior ends at cliffs and has no funnel, so that a transition which diverges
    has met a cliff, and is only a rejected step."""

    observed_name = "x"
    multimodal = False
    regression: "Regression | None" = None
    weighting: "WeightRegression | None" = None
    approximation: Approximation | None = None

    # Labels.

    @property
    def observed_dims(self) -> tuple[str, ...]:
        return ("obs", "side", "part") if self.kind == "pairs" else ("obs", "part")

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: variable.prior for name, variable in self.variables.items()}

    @property
    def n_free(self) -> int:
        return sum(variable.n_free for variable in self.variables.values())

    @property
    def designs(self) -> "list[Design]":
        """Those of all its formulas."""
        designs = [self.regression.location, self.regression.precision] if self.regression else []
        return [*designs, self.weighting.location] if self.weighting else designs

    @property
    def has_latent_variables(self) -> bool:
        return any(name in self.variables for name in self.latent)

    @property
    def measure(self) -> str:
        """What the likelihood is a density of. Only fits that agree on it can be compared."""
        return _MEASURES[self.kind]

    def dims_of(self, name: str) -> tuple[str, ...]:
        return self.variables[name].dims if name in self.variables else self.derived_dims[name]

    def shape_of(self, dims: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in dims)

    def element_labels(self, name: str) -> list[str]:
        """A label for each element of a variable, as ArviZ writes them."""
        labels = [map(str, self.coords[dim]) for dim in self.dims_of(name)]
        return [f"{name}[{', '.join(each)}]" for each in product(*labels)] if labels else [name]

    def require_rows(self) -> None:
        if not self.table.n_rows:
            raise ValueError("The model has no observed variable, so it has no rows to predict.")

    # Hints for inference.

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        """Up to ``count`` values of some or all variables, from which to search for modes."""
        return []

    def proposals(self, rng: np.random.Generator, count: int) -> Proposals | None:
        """The observed distribution's own starting points, for a record that has no ``starts``."""
        return None

    def sampled_memberships(self) -> Callable[[Values], np.ndarray]:
        """With free clusters: ``membership`` of a fixed sample of the rows, for any values."""
        raise NotImplementedError

    def restarts(self, rng: np.random.Generator, memberships: np.ndarray) -> list[Values]:
        """With free clusters: a start near each mode that has these ``sampled_memberships``."""
        raise NotImplementedError

    def permuted(self, draws: Values, orders: np.ndarray) -> Values:
        """With the clusters of each draw taken in that draw's order."""
        result = dict(draws)
        for name, value in draws.items():
            if CLUSTER in (dims := self.dims_of(name)):
                shape = [len(orders), *(-1 if dim == CLUSTER else 1 for dim in dims)]
                axis = 1 + dims.index(CLUSTER)
                result[name] = np.take_along_axis(value, orders.reshape(shape), axis)
        return result

    def label_free(self, draws: Values) -> Values:
        """Each draw with any free clusters in order of weight, whatever their labels were."""
        if not self.has_free_clusters:
            return draws
        return self.permuted(draws, np.argsort(-draws["weights"], kind="stable"))

    @property
    def held_in_search(self) -> Sequence[str]:
        """Variables that stay at their starting values while modes are searched. The joint mode of
        a spread and the values that it governs lies far from the posterior's mass."""
        return ()

    def coordinates(self) -> list[Coordinates]:
        """Better spaces to sample in than those of PyMC's transforms."""
        return []

    def scale_of(self, name: str) -> float:
        """What a variable's unconstrained value is divided by, where PyMC's transform is used."""
        return 1.0

    def fully_adapted(self, draws: Values) -> Self:
        """With the approximation adapted until it stays the same, for a posterior that is final."""
        record = self
        while (adapted := record.adapted(draws)) is not record:
            record = adapted
        return record

    def with_approximation(self, approximation: Approximation) -> Self:
        return (
            self
            if approximation is self.approximation
            else self._replaced(approximation=approximation)
        )

    def adapted(self, draws: Values) -> Self:
        """With the approximation one step nearer these draws, or a single mode. Else itself."""
        if self.approximation is None:
            return self
        parameters = self.parameter_draws(draws)
        if len(parameters[0]) == 1:
            return self.with_approximation(self.approximation.at_mode(parameters))
        return self.with_approximation(self.approximation.over_draws(parameters))

    # Densities.

    def row_terms(self) -> Tensor:
        """The graph of each fitted row's log-likelihood, as the sampler takes it."""
        if self.approximation is not None:
            return self.approximation.logp(self.table, self.graph.parameters)
        return self.graph.terms[self.observed_name]

    def parameter_draws(self, draws: Values) -> list[np.ndarray]:
        """The observed distribution's parameters under each draw."""
        named = {str(place): each for place, each in enumerate(self.graph.parameters)}
        return list(self.graph.function(named)(draws).values())

    def log_prior(self, draws: Values) -> Values:
        """The log-density of each free variable and Potential, under each draw."""
        totals = {name: term.sum() for name, term in self.graph.prior_terms.items()}
        return self.graph.function(totals)(draws)

    @abstractmethod
    def pointwise(self, draws: Values, table: Table) -> np.ndarray:
        """The log-likelihood of each row under each draw: (draws, rows)."""

    # Simulation.

    @abstractmethod
    def draw_prior(self, rng: np.random.Generator, count: int) -> Values:
        """The variables and the Deterministics."""

    @abstractmethod
    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """A simulated table for each draw: (draws, rows, ...)."""

    @abstractmethod
    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """The expected proportions, shaped like ``draw``."""

    def membership(self, draws: Values, table: Table) -> np.ndarray:
        """Each row's probability of each of the ``clusters``: (draws, rows, clusters)."""
        raise NotImplementedError

    def cluster_weights(self, draws: Values, rows: Rows) -> np.ndarray:
        """The same before the rows' parts are seen: (draws, rows or 1, clusters)."""
        raise NotImplementedError

    def cluster_sizes(self, draws: Values) -> np.ndarray:
        """Those weights, averaged over the fitted rows or evenly spaced ones: (draws, clusters)."""
        rows = self.table.take(slice(None, None, -(-self.table.n_rows // _ROWS_AVERAGED)))
        return self.cluster_weights(draws, Rows.like(rows)).mean(1)

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        """What the rows hide, (draws, rows, parts). For counts, the latent proportions. For rows
        with gaps, each unmeasured part as a ratio to the sum of the measured ones."""
        raise ValueError(f"The model {self.name!r} gives no draws of a row's latent values.")

    def properties(self, draws: Values, n: int | None = None, average: bool = False) -> Any:
        """The distribution's properties, for one set of values or for draws.

        ``average`` allows parameters that differ between the rows, and takes their mean.
        """
        raise ValueError(
            f"The model {self.name!r} has no properties in closed form. Work them from the draws "
            "of Fit.predict or pms.simulate."
        )

    # Checks, and refits.

    def report(self, draws: Values) -> Values:
        """Further posterior quantities, computed from the draws after sampling."""
        return {}

    def log_excess(self, draws: Values) -> np.ndarray | None:
        """For each draw, by how much the approximate log-likelihood is known to be too high."""
        if self.approximation is None:
            return None
        return self.approximation.log_excess(self.parameter_draws(draws))

    def findings(self, draws: Values) -> list[Finding]:
        """The model's own checks of a posterior."""
        if self.approximation is None:
            return []
        return self.approximation.findings(self.parameter_draws(draws))

    def without_rows(self, positions: np.ndarray) -> "Record":
        """The model that has not seen these rows. Its ``pointwise`` still takes them."""
        return self._replaced(fitted_rows=np.setdiff1d(np.arange(self.table.n_rows), positions))

    def with_priors(self, priors: Mapping[str, Any]) -> "Record":
        """The model with other priors on some of its variables."""
        for name in (name for name, each in priors.items() if is_weak(each)):
            if name == EVERY or self._variable_named(name).weak is None:
                raise ValueError(
                    "Only the library's models have weak priors. For a variable of your own, give "
                    "a PreliZ distribution."
                )
        changed = {name: self._variable_named(name).with_prior(priors[name]) for name in priors}
        rvs = {name: each.dist() for name, each in changed.items()}
        transforms = {
            name: self.with_own_transform(name, each.prior.transform or default_of(rvs[name]))
            for name, each in changed.items()
        }
        graph = self.graph.with_priors(rvs, transforms)
        return self._replaced(variables=self.variables | changed, graph=graph)

    def with_own_transform(self, name: str, transform: Any) -> Any:
        """Another prior's transform for a variable, with any that the user gave that variable."""
        rv = self.graph.free[name]
        return keeping_own(rv, self.graph.model.rvs_to_transforms[rv], transform)

    def _variable_named(self, name: str) -> Variable:
        if name not in self.variables:
            raise ValueError(
                f"The model {self.name!r} has no prior named {name!r}. "
                f"Its priors are: {', '.join(self.variables)}."
            )
        return self.variables[name]

    def _replaced(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> bytes:
        """A builder's graph is made again when it is needed. A user's may hold any function."""
        kept = {k: v for k, v in vars(self).items() if k != "graph" or self.is_custom}
        return cloudpickle.dumps(kept)

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))


_MEASURES = {
    "proportions": "a density",
    "counts": "a probability mass",
    "pairs": "a density of pairs",
    "values": "that of values with no fixed total",
}
