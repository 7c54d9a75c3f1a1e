"""What a family's ``likelihood`` is given: the rows' terms, and a way to declare its variables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import functions
from pymc_simplex.distributions.mixture import numbered
from pymc_simplex.modelling.clusters import priors as cluster_priors
from pymc_simplex.modelling.hints import Hints, Reporting, Tensors
from pymc_simplex.modelling.priors.choices import EVERY, is_weak
from pymc_simplex.modelling.priors.coefficients import with_stated_rows
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable, stated_variable
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.modelling.specification import TOTALS, Specification
from pymc_simplex.modelling.terms.predictors import terms_of
from pymc_simplex.modelling.terms.roles import CLUSTER, LOCATION, PRECISION, PRESENCE, WEIGHTS
from pymc_simplex.modelling.terms.slopes import Slopes
from pymc_simplex.modelling.terms.spreads import PooledSpread

OFFSET = "cluster_offset"
Dims = tuple[str, ...]


class Terms:
    """It adds to the model in context. A user's family needs only ``shares``, ``precision``,
    ``totals`` and ``prior``.

    A term that differs between the rows has a first axis for them. Under free clusters, the next
    axis is theirs. A family of the library also sets ``hints`` and ``reporting``.
    """

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.values: Tensors = {}
        self.variables: dict[str, Variable] = {}
        self.derived_dims: dict[str, Dims] = {}
        self.coords: dict[str, Sequence[Any]] = {}
        self.auxiliary: list[str] = []
        self.own_parameters: list[str] = []
        self.options = dict(spec.options)
        self.hints = Hints()
        self.reporting = Reporting()
        self.cluster_dims: Dims = (CLUSTER,) if spec.n_clusters else ()
        self._has_shared = False
        self.add_coords({"obs": spec.table.rows, "part": list(spec.table.parts)})
        if spec.n_clusters:
            self.add_coords({CLUSTER: numbered(spec.n_clusters)})
        self.data = {
            name: pm.Data(name, value, dims=("obs", f"{name}_column")[: value.ndim])
            for name, value in spec.data_for(Rows.like(spec.table)).items()
        }

    @cached_property
    def shares(self) -> Tensor:
        """Each row's location, with the parts on the last axis."""
        if self.spec.n_clusters:
            logs = self.cluster_logs()
            mu = self.derived("mu", functions.softmax(logs), (CLUSTER, "part"))
        else:
            mu = self.variable(Variable.shares("mu", "part", self.spec.table.n_parts))
            logs = pt.log(mu)
        if LOCATION in self.spec.predictors:
            return functions.softmax(self.located(logs))
        self.own_parameters.insert(0, "mu")
        return mu

    @cached_property
    def precision(self) -> Tensor:
        """Each row's precision over that at average covariates, or one."""
        self.declare_shared()
        predictor = self.spec.varying(PRECISION)
        if predictor is None:
            return pt.as_tensor(np.float64(1))
        factor = pt.exp(predictor.around(self.values, self.data, pt.zeros((), "float64")))
        return pt.shape_padright(factor, len(self.cluster_dims))

    @cached_property
    def totals(self) -> Tensor:
        """Each row's total count."""
        if TOTALS not in self.data:
            raise ValueError('Only a family with kind="counts" has terms.totals.')
        return pt.shape_padright(self.data[TOTALS].astype("int64"), len(self.cluster_dims))

    def prior(self, name: str, distribution: Any, dims: str | None = None) -> Tensor:
        """A variable with this PreliZ distribution as its default prior."""
        self.own_parameters.append(name)
        return self.variable(stated_variable(name, distribution, dims, self.cluster_dims))

    def add_coords(self, coords: Mapping[str, Sequence[Any]]) -> None:
        self.coords |= coords
        pm.modelcontext(None).add_coords(dict(coords))

    def with_chosen_prior(self, variable: Variable) -> Variable:
        """With its shape, and with any prior that the user chose for it."""
        variable = replace(variable, shape=tuple(len(self.coords[dim]) for dim in variable.dims))
        priors = self.spec.priors
        if variable.name in priors:
            variable = variable.with_prior(priors[variable.name])
        elif is_weak(priors.get(EVERY)):
            variable = variable.with_prior(priors[EVERY])
        for role, predictor in self.spec.predictors.items():
            if variable.name == role.slope:
                variable = with_stated_rows(variable, role.coef, predictor.design, priors)
        return variable

    def variable(self, variable: Variable, auxiliary: bool = False) -> Tensor:
        """An ``auxiliary`` value only spells out a prior: no summary or estimate lists it."""
        name = self._unused(variable.name)
        self.variables[name] = self.with_chosen_prior(variable)
        self.values[name] = self.variables[name].to_pymc(self.values)
        self.auxiliary += [name] if auxiliary else []
        return self.values[name]

    def declare(self, variables: Iterable[Variable], auxiliary: bool = False) -> Tensors:
        return {each.name: self.variable(each, auxiliary) for each in variables}

    def derived(self, name: str, value: Tensor, dims: Dims, auxiliary: bool = False) -> Tensor:
        self.derived_dims[self._unused(name)] = dims
        self.values[name] = pm.Deterministic(name, value, dims=dims or None)
        self.auxiliary += [name] if auxiliary else []
        return self.values[name]

    def derive(self, values: Tensors, dims: Mapping[str, Dims]) -> Tensors:
        return {name: self.derived(name, value, dims[name]) for name, value in values.items()}

    def pooled(self, spread: PooledSpread) -> Tensor:
        values = self.declare(spread.variables(), auxiliary=True)
        return self.derived(spread.name, spread.value(values), ("part",))

    def _unused(self, name: str) -> str:
        if name in self.values or name == "x":
            raise ValueError(
                f"The model {self.spec.family.name!r} would have two variables named {name!r}. "
                "Give your own variable, or the column of that group, another name."
            )
        return name

    def declare_shared(self, log_spread: float = 0.0, weights_dim: str = CLUSTER) -> None:
        """Add the variables that belong to the options, unless that is done.

        ``log_spread`` widens the priors of a formula that models a mean of logs: it is the largest
        standard deviation of a part's centred log.
        """
        if self._has_shared:
            return
        self._has_shared = True
        if self.spec.n_clusters:
            self.variable(cluster_priors.weights(self.spec.n_clusters))
        if self.spec.has_absent:
            self.variable(Variable("presence", Prior.of("Beta", 1, 1), "unit", ("part",)))
        for term in terms_of(self.spec.predictors):
            dims = {PRECISION: (), WEIGHTS: (weights_dim,)}.get(term.role, ("part",))
            self.add_coords(term.coords())
            values = self.declare(term.variables(dims, log_spread))
            if not isinstance(term, Slopes):
                if term.pooled is not None:
                    self.pooled(term.pooled)
                for name, (value, own) in term.derived(self.values, dims).items():
                    self.derived(name, value, own, auxiliary=name != term.effect)
            elif values and term.role is not LOCATION:
                coef = term.in_own_units(values[term.role.slope])
                self.derived(term.role.coef, coef, (term.role.coef_dim, *dims))
                self.auxiliary += [term.role.slope] if term.role in (WEIGHTS, PRESENCE) else []

    def cluster_logs(self) -> Tensor:
        """Each free cluster's log-location, up to a constant, around that of the table."""
        self.declare_shared()
        shift = self.variable(cluster_priors.log_shift(self.spec.full_table), auxiliary=True)
        return shift + cluster_priors.log_centre(self.spec.full_table)

    def located(self, logs: Tensor) -> Tensor:
        """Each row's log-location, from that at average covariates. Both are up to a constant.

        Free clusters share the slopes. Their unweighted mean sets the intercept, and ``OFFSET`` is
        each one's difference from that.
        """
        self.declare_shared()
        predictor = self.spec.predictors.get(LOCATION)
        if predictor is None:
            return logs
        if self.spec.n_clusters:
            centred = logs - logs.sum(-1)[..., None] / self.spec.table.n_parts
            logs = centred.sum(-2) / self.spec.n_clusters
            self.derived(OFFSET, centred - logs[None], (CLUSTER, "part"))
        coef = predictor.slopes.with_intercept(self.values.get("slope"), logs)
        rows = predictor.linear(
            self.values, self.data, self.derived("coef", coef, ("term", "part"))
        )
        return rows[:, None, :] + self.values[OFFSET] if self.spec.n_clusters else rows

    def weighted(self, weights: Tensor) -> Tensor:
        """Each row's weights of the clusters, from those at average covariates."""
        predictor = self.spec.varying(WEIGHTS)
        if predictor is None:
            return weights
        return functions.softmax(predictor.around(self.values, self.data, pt.log(weights)))

    def presence(self) -> Tensor | None:
        """Each part's chance of being there, in each row."""
        average = self.values.get("presence")
        predictor = self.spec.varying(PRESENCE)
        if average is None or predictor is None or not self.spec.has_absent:
            return average if self.spec.has_absent else None
        logits = pt.log(average) - pt.log1p(-average)
        return pt.sigmoid(predictor.around(self.values, self.data, logits))
