"""What the logistic normal models share: their location, and the basis variances ``omega``."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.remedies import argument
from pymc_simplex.distributions import functions
from pymc_simplex.distributions.law import as_product
from pymc_simplex.errors import DataError
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import doubled_until
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.terms.roles import LOCATION
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.table import Table, rough_proportions

MAX_PARTS = 50
MATRIX = ("ratio", "other_ratio")
# The least scales of the priors on the logs' means and standard deviations. The defaults cover
# trace elements and rare taxa. The weak ones keep most simulated rows inside the simplex. Each is
# doubled until it covers the table's logs, which have no natural bound.
_MEAN_SCALE, _WEAK_MEAN_SCALE = 5.0, 1.0
_SD_SCALE, _WEAK_SD_SCALE = 2.0, 1.0


def start_model(terms: Terms) -> None:
    """Check the table's size, and label the log-ratios."""
    table = terms.spec.table
    if table.n_parts > MAX_PARTS:
        raise DataError(
            f"The model {terms.spec.family.name!r} takes at most {MAX_PARTS} parts, not "
            f"{table.n_parts}. Pool the small ones with " + argument(largest=MAX_PARTS - 1) + "."
        )
    terms.add_coords({dim: list(table.parts[:-1]) for dim in MATRIX})


def _centred_logs(table: Table) -> np.ndarray:
    logs = np.log(rough_proportions(table))
    return logs - logs.mean(1, keepdims=True)


def log_spread(full_table: Table) -> float:
    return float(_centred_logs(full_table).std(0).max())


def omega(full_table: Table) -> Variable:
    """The square root of each is half-normal."""
    default, weak = (
        Prior.of("Gamma", 0.5, 0.5 / doubled_until(scale, log_spread(full_table)) ** 2)
        for scale in (_SD_SCALE, _WEAK_SD_SCALE)
    )
    return Variable("omega", default, "positive", ("part",), weak=weak)


def clr_mean(full_table: Table) -> Variable:
    reach = np.abs(_centred_logs(full_table).mean(0)).max()
    default, weak = (
        Prior.of("Normal", 0, doubled_until(scale, reach))
        for scale in (_MEAN_SCALE, _WEAK_MEAN_SCALE)
    )
    return Variable("clr_mean", default, "zero_sum", ("part",), weak=weak)


def declare_mean(terms: Terms) -> Tensor:
    """Add the location and the options' variables, and give the logs at average covariates."""
    spec = terms.spec
    if {"mu", "clr_mean"} <= set(spec.priors):
        raise ValueError("Priors on 'mu' and 'clr_mean' describe the same thing. Choose one.")
    centred = clr_mean(spec.full_table)
    if "mu" in spec.priors:
        mu = terms.variable(replace(centred, name="mu", domain="real", dims=("ratio",)))
        logs = algebra.with_reference(mu)
        terms.derived("clr_mean", logs - logs.sum(-1)[..., None] / spec.table.n_parts, ("part",))
    else:
        logs = terms.variable(centred)
        terms.derived("mu", algebra.log_ratios(logs), ("ratio",))
    terms.declare_shared(log_spread(spec.full_table))
    return logs


def row_means(terms: Terms, logs: Tensor) -> Tensor:
    """Add ``centre``, and give each row's mean log-ratios."""
    terms.derived("centre", functions.softmax(logs), (*terms.cluster_dims, "part"))
    if LOCATION not in terms.spec.predictors:
        return terms.values["mu"]
    rows = terms.located(logs)
    if as_product(rows) is None:
        return algebra.log_ratios(rows)
    return pt.dot(rows, algebra.log_ratios(np.eye(terms.spec.table.n_parts)))


def parameters_with(terms: Terms, *spread: str) -> tuple[str, ...]:
    return spread if LOCATION in terms.spec.predictors else ("mu", *spread)


def variables_of(logs: np.ndarray) -> Values:
    return {"clr_mean": logs - logs.mean(), "mu": algebra.log_ratios(logs)}


def invert(parameters: Values, logs: np.ndarray | None) -> Values:
    return variables_of(algebra.with_reference(parameters["mu"]) if logs is None else logs)
