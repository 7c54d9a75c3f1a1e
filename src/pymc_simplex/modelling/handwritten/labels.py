"""Read the labels, the priors and the data of a model that the user wrote."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.logprob.transforms import SimplexTransform
from pymc.printing import str_for_dist
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.wording import quoted
from pymc_simplex.distributions.base import SUM_TOLERANCE
from pymc_simplex.distributions.gaps import GapsRV, cells_of
from pymc_simplex.errors import DataError
from pymc_simplex.modelling.graph import ModelGraph
from pymc_simplex.modelling.priors.prior import DescribedPrior, Prior
from pymc_simplex.modelling.priors.variable import Domain, Variable
from pymc_simplex.tables.table import Cell, Kind, Table

_FAR = 1000.0  # Unconstrained values so large that a transform takes them to its bounds.
_WIDTHS = np.r_[0.0, 10.0 ** np.arange(10)]
# By PyMC's name for the random variable: the priors that may be flat, which a sensitivity study
# has alternatives for, and those that PyMC prints in another parametrisation.
_KNOWN_FAMILIES = {"dirichlet": "Dirichlet", "uniform": "Uniform", "beta": "Beta"}
_WITH_SCALE = {"exponential": "Exponential", "gamma": "Gamma"}  # PyMC keeps the rate's inverse.
_UNCONSTRAINED_FAMILIES = ("multivariate_normal", "multivariate_studentt")


def check_supported(model: pm.Model) -> None:
    if not model.free_RVs:
        raise ValueError("The model has no free variable, so there is nothing to sample.")
    if labelled := [rv.name for rv in model.basic_RVs if not isinstance(rv, Tensor)]:
        raise ValueError(
            f"pms.sample takes no variables of pymc.dims, such as {quoted(labelled)}. Write them "
            "with pm's own distributions and dims=, or use pm.sample."
        )
    if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
        raise ValueError(
            f"pms.sample needs continuous free variables, unlike {quoted(discrete)}. Sum a "
            "discrete one out, as pm.Mixture does, or use pm.sample."
        )


@dataclass(frozen=True)
class Labels:
    """Some of a model's variables. A dimension with no name gets the one that ArviZ gives it."""

    coords: dict[str, Sequence[Any]]
    variables: dict[str, Variable]
    derived_dims: dict[str, tuple[str, ...]]

    @classmethod
    def of(
        cls, graph: ModelGraph, names: Sequence[str], coords: Mapping[str, Sequence[Any]]
    ) -> "Labels":
        labels = cls(dict(coords), {}, {})
        for name in names:
            if name in graph.free:
                dims = labels.dims_for(graph.model, name, graph.inputs[name].type.shape)
                labels.variables[name] = _variable(graph, name, dims)
            else:
                shape = graph.at_initial_values(graph.deterministics[name]).shape
                labels.derived_dims[name] = labels.dims_for(graph.model, name, shape)
        return labels

    def dims_for(self, model: pm.Model, name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
        """A variable's dimensions, whose labels join ``coords``."""
        given = [*(model.named_vars_to_dims.get(name) or ()), *[None] * len(shape)]
        dims = tuple(given[axis] or f"{name}_dim_{axis}" for axis in range(len(shape)))
        for dim, length in zip(dims, shape, strict=True):
            known = self.coords.setdefault(
                dim, pd.Index(model.coords.get(dim) or range(length), tupleize_cols=False)
            )
            if len(known) != length:
                raise ValueError(
                    f"{name!r} has {length} values along {dim!r}, which has {len(known)} labels. "
                    "Correct its dims."
                )
        return dims

    def along(self, dim: str) -> tuple[str, ...]:
        every = {name: each.dims for name, each in self.variables.items()} | self.derived_dims
        return tuple(name for name, dims in every.items() if dim in dims)


def _variable(graph: ModelGraph, name: str, dims: tuple[str, ...]) -> Variable:
    rv, transform, free = graph.free[name], graph.transforms[name], graph.free_shapes[name]
    shape = graph.inputs[name].type.shape
    domain: Domain = "real"
    if isinstance(transform, SimplexTransform):
        domain, bounds = "simplex", [0.0, 1.0]
    elif transform is None or free != shape or getattr(transform, "ndim_supp", 0):
        bounds = [-np.inf, np.inf]
        if getattr(transform, "zerosum_axes", None) == (-1,):
            domain = "zero_sum"
    else:
        ends = (graph.constrained(name, pm.math.full(free, end))[0] for end in (-_FAR, _FAR))
        bounds = list(np.sort([graph.at_initial_values(end) for end in ends], 0))
        if np.all(bounds[0] == 0) and np.all(np.isin(bounds[1], (1, np.inf))):
            domain = "unit" if np.all(bounds[1] == 1) else "positive"
    described = DescribedPrior.of(str_for_dist(rv).partition(" ~ ")[2], *bounds)
    return Variable(name, _known_prior(graph, rv) or described, domain, dims, shape)


def _known_prior(graph: ModelGraph, rv: Tensor) -> Prior | None:
    name = getattr(rv.owner.op, "name", "")
    family = (_KNOWN_FAMILIES | _WITH_SCALE).get(name)
    if family is None or graph.parents_of(rv):
        return None
    values = [np.squeeze(graph.at_initial_values(x)) for x in rv.owner.op.dist_params(rv.owner)]
    if name in _WITH_SCALE:
        values[-1] = 1 / values[-1]
    return Prior.of(family, *values) if family != "Dirichlet" or values[0].ndim == 1 else None


def scales_of(graph: ModelGraph) -> dict[str, float]:
    """Units for the variables that PyMC does not transform, and whose priors are wide.

    A wide prior may be vague, or suit a variable that is large. The square root of its width is a
    unit in which the maximiser and the finite differences for the Hessian cope with both.
    """
    scales = {}
    for name in (name for name in graph.free if graph.transforms[name] is None):
        centre, term = graph.initial_values[name], graph.terms[name].sum()
        moved = {key: np.stack([x] * len(_WIDTHS)) for key, x in graph.initial_values.items()}
        moved[name] = np.add.outer(_WIDTHS, centre)
        logps = graph.function({name: term})(moved)[name]
        within = logps[0] - logps <= centre.size
        if not within.all():  # A flat prior has no width.
            scales[name] = float(np.sqrt(max(_WIDTHS[np.argmin(within) - 1], 1.0)))
    return scales


def kind_of(rv: Tensor, data: np.ndarray) -> Kind:
    """Only a distribution of whole rows is taken to be one of compositions."""
    n_axes = getattr(rv.owner.op, "ndim_supp", 0)
    if n_axes == 1 and data.dtype.kind == "i":
        return "counts"
    if not n_axes or getattr(rv.owner.op, "name", "") in _UNCONSTRAINED_FAMILIES:
        return "values"
    closed = (data >= 0).all() and np.allclose(data.sum(-1), 1, rtol=0, atol=SUM_TOLERANCE)
    if closed and (n_axes == 1 or data.shape[-2] == 2):
        return "proportions" if n_axes == 1 else "pairs"
    return "values"


def observed_among(model: pm.Model, given: str | None) -> str | None:
    """The variable whose rows the checks predict."""
    names = [rv.name for rv in model.observed_RVs]
    if given is not None:
        if given not in names:
            choice = f"Choose from {quoted(names)}." if names else "Leave it out."
            raise ValueError(f"observed={given!r} names no observed variable. {choice}")
        return given
    if len(names) < 2:
        return next(iter(names), None)
    graph = ModelGraph(model, None)
    compositions = [n for n in names if kind_of(model[n], graph.data_of(n)) != "values"]
    if len(compositions) == 1:
        return compositions[0]
    # One that another depends on is a covariate, perhaps with imputed cells.
    covariates = set(ancestors([x for rv in model.observed_RVs for x in rv.owner.inputs]))
    responses = [name for name in names if model[name] not in covariates]
    if len(responses) == 1:
        return responses[0]
    raise ValueError(
        f"The model observes {quoted(names)}. Name the one that LOO and the predictive checks are "
        f"about, as in observed={(compositions or names)[0]!r}."
    )


def table_of(graph: ModelGraph, labels: Labels) -> tuple[Table, tuple[str, ...]]:
    """The observed variable as rows, and the dimensions of that table."""
    if graph.observed is None:
        labels.coords.setdefault("obs", [])
        return Table.of("values", np.zeros((0, 1))), ("obs",)
    name, data = graph.observed, graph.data_of(graph.observed)
    rv, kind = graph.observed_rvs[name], kind_of(graph.observed_rvs[name], data)
    if not np.isfinite(data).all() or not data.size:
        raise DataError(f"The data of {name!r} are empty or not all finite. Leave such rows out.")
    n_axes = max(getattr(rv.owner.op, "ndim_supp", 0), int(data.ndim > 1))
    core = data.shape[data.ndim - n_axes :]
    dims = list(labels.dims_for(graph.model, name, data.shape))
    if data.ndim != n_axes + 1:
        dims = [f"{name}_row", *dims[data.ndim - n_axes :]]
    values = data.reshape(-1, *(core if kind == "pairs" else [int(np.prod(core))]))
    rows = pd.Index(labels.coords.setdefault(dims[0], pd.RangeIndex(len(values))))
    table = Table.of(kind, values, _parts(graph.model, name, dims[1:], values.shape[-1]))
    table = with_gaps_of(graph, table)
    return replace(table, rows=rows) if rows.is_unique else table, tuple(dims)


def _parts(model: pm.Model, name: str, dims: list[str], count: int) -> tuple[str, ...] | None:
    if not dims:
        return (name,)
    for dim in (dims[-1], "part"):
        parts = tuple(map(str, model.coords.get(dim) or ()))
        if len(set(parts)) == len(parts) == count:
            return parts
    return None


def with_gaps_of(graph: ModelGraph, table: Table) -> Table:
    """The table with what its zeros mean, where the observed distribution says so."""
    if not isinstance(graph.response.owner.op, GapsRV):
        return table
    try:
        given = (graph.at_initial_values(each) for each in graph.parameters[:2])
        limits, unmeasured = (np.broadcast_to(each, table.values.shape) for each in given)
    except ValueError:
        raise DataError(
            "The observed rows are not as many as their limits. Set the model's pm.Data to the "
            "same rows, or call the builder with them."
        ) from None
    cells = cells_of(table.values, limits, unmeasured)
    return replace(table, cells=cells, limits=np.where(cells == Cell.CENSORED, limits, 0.0))
