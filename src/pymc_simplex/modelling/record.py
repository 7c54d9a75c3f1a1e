"""A PyMC model together with its table: what inference, the checks and the figures work on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Protocol

import cloudpickle
import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions.approximation import Approximation
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.evaluation import Evaluator
from pymc_simplex.modelling.graph import ModelGraph
from pymc_simplex.modelling.hints import Hints, Reporting, Values
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.modelling.terms.predictors import Predictor
from pymc_simplex.modelling.terms.roles import Role
from pymc_simplex.tables.table import Kind, Table


class StoredDensities(Protocol):
    """Those of a saved fit's draws, where the model itself was not saved."""

    def log_prior(self, draws: Values) -> Values: ...

    def pointwise(self, draws: Values, table: Table) -> np.ndarray: ...


@dataclass(eq=False, repr=False)
class Record:
    """Every density and every result comes from ``graph``. The rest is plain data that says how to
    label and search it. A record is never changed: ``dataclasses.replace`` makes another.

    Attributes
    ----------
    variables, derived_dims
        The free variables, and the dimensions of the other values in a posterior.
    spec, declared, choices
        For a family's model: what it was assembled from, the variables that it was given then, and
        the ``priors`` that give it again.
    parameters
        The values that a family's likelihood reads, which ``mle`` estimates.
    latent
        Values for each row or group: no summary lists them, and no MLE exists.
    auxiliary
        Values that only spell out a prior: no summary lists them, and no MLE reports them.
    governed
        Variables whose prior is set by hyperparameters, in a model that the user wrote.
    added
        The variables and Deterministics that the user added to a family's model.
    clusters
        The labels of a mixture's components.
    is_custom
        Whether the user wrote or changed the model, so that no specification gives it again.
    is_intact
        Whether all that a family declared is still as it was.
    has_own_density
        Whether any of the density is the user's own, and not just some Deterministics.
    fitted_rows
        The positions of the rows that the likelihood counts, if not all.
    scales
        What a variable's unconstrained value is divided by, where PyMC's transform is used.
    """

    name: str
    table: Table
    variables: dict[str, Variable]
    derived_dims: dict[str, tuple[str, ...]]
    coords: dict[str, Sequence[Any]]
    observed_dims: tuple[str, ...]
    observed_name: str = "x"
    options: dict[str, Any] = field(default_factory=dict)
    spec: Specification | None = None
    declared: Mapping[str, Variable] = field(default_factory=dict)
    choices: Mapping[str, Prior | str] = field(default_factory=dict)
    parameters: tuple[str, ...] = ()
    latent: tuple[str, ...] = ()
    auxiliary: tuple[str, ...] = ()
    governed: tuple[str, ...] = ()
    added: tuple[str, ...] = ()
    clusters: Sequence[str] = ()
    is_custom: bool = False
    is_intact: bool = False
    has_own_density: bool = False
    fitted_rows: np.ndarray | None = None
    scales: Mapping[str, float] = field(default_factory=dict)
    hints: Hints = field(default_factory=Hints)
    reporting: Reporting = field(default_factory=Reporting)
    approximation: Approximation | None = None
    stored: StoredDensities | None = None
    built: ModelGraph | None = None
    rebuild: Callable[[], ModelGraph] | None = None

    @property
    def graph(self) -> ModelGraph:
        if self.built is None:
            if self.rebuild is None:
                raise ValueError(
                    "That needs the model, which is code and so was not saved. Build it again, and "
                    "open the fit with pms.load(path, model=model)."
                )
            self.built = self.rebuild()
        return self.built

    @property
    def specification(self) -> Specification:
        assert self.spec is not None, "Only a family's model has a specification."
        return self.spec

    @property
    def kind(self) -> Kind:
        return self.table.kind

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: variable.prior for name, variable in self.variables.items()}

    @property
    def n_free(self) -> int:
        return sum(variable.n_free for variable in self.variables.values())

    @property
    def predictors(self) -> Mapping[Role, Predictor]:
        return {} if self.spec is None else self.spec.predictors

    @property
    def standardised(self) -> list[str]:
        """The slopes of standardised terms, for which a summary shows the coefficients."""
        return [role.slope for role, each in self.predictors.items() if each.design.terms]

    @property
    def has_latent_variables(self) -> bool:
        return any(name in self.variables for name in self.latent)

    @property
    def has_free_clusters(self) -> bool:
        """Whether the clusters differ only in their labels, and their variable is ``weights``."""
        return self.spec is not None and self.spec.n_clusters > 0 and "weights" in self.variables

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

    def require_density(self) -> None:
        self.require_rows()
        if self.reporting.no_density:
            raise ValueError(self.reporting.no_density)

    def at(self, rows: Rows | Table) -> Evaluator:
        """The observed distribution for these rows."""
        self.require_rows()
        return Evaluator(self, rows)

    def row_terms(self) -> Tensor:
        """The graph of each fitted row's log-likelihood, as the sampler takes it."""
        graph = self.graph
        if self.approximation is not None:
            return self.approximation.logp(self.table, graph.parameters)
        terms = graph.terms[self.observed_name]
        if terms.ndim == 1 and len(graph.data_of(self.observed_name)) == self.table.n_rows:
            return terms
        return terms.reshape((self.table.n_rows, -1)).sum(-1)

    def log_prior(self, draws: Values) -> Values:
        """The log-density of each free variable and Potential, under each draw."""
        if self.stored is not None:
            return self.stored.log_prior(draws)
        totals = {name: term.sum() for name, term in self.graph.prior_terms.items()}
        return self.graph.function(totals)(draws)

    def pointwise(self, draws: Values, table: Table) -> np.ndarray:
        """The log-likelihood of each row under each draw: (draws, rows)."""
        if self.stored is not None:
            return self.stored.pointwise(draws, table)
        return self.at(table).pointwise(draws)

    def for_approximation(self, draws: Values) -> list[np.ndarray]:
        """The observed distribution's parameters, under the draws that the approximation needs."""
        assert self.approximation is not None
        count = n_draws(draws)
        most = self.approximation.most_draws
        chosen = np.linspace(0, count - 1, min(count, most or count)).astype(int)
        return self.graph.parameter_draws({name: each[chosen] for name, each in draws.items()})

    def adapted(self, draws: Values) -> "Record":
        """With the approximation one step nearer these draws, or a single mode. Else itself."""
        if self.approximation is None:
            return self
        parameters = self.for_approximation(draws)
        if len(parameters[0]) == 1:
            adapted = self.approximation.at_mode(parameters)
        else:
            adapted = self.approximation.over_draws(parameters)
        return self if adapted is self.approximation else replace(self, approximation=adapted)

    def fully_adapted(self, draws: Values) -> "Record":
        """With the approximation adapted until it stays the same, for a posterior that is final."""
        record = self
        while (adapted := record.adapted(draws)) is not record:
            record = adapted
        return record

    def __getstate__(self) -> bytes:
        """A family's graph is made again when it is needed. A user's may hold any function."""
        return cloudpickle.dumps(vars(self) | ({} if self.is_custom else {"built": None}))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))


_MEASURES = {
    "proportions": "a density",
    "counts": "a probability mass",
    "pairs": "a density of pairs",
    "values": "that of values with no fixed total",
}


def measure_of(record: Record) -> str:
    """What the likelihood is a density of. Only fits that agree on it can be compared."""
    return record.reporting.measure or _MEASURES[record.kind]
