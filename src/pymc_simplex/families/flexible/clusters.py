"""Free clusters of Dirichlets, or of Dirichlet-multinomials (Holmes, Harris and Quince, 2012)."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import functions
from pymc_simplex.modelling.clusters import partitions, priors, search
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Tensors, Values
from pymc_simplex.modelling.pilots import once
from pymc_simplex.modelling.priors.choices import doubled_until
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import CLUSTER, LOCATION
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.table import Table, rough_proportions

_PRECISION_FACTOR = 10.0  # The prior mean of the typical precision, over that of neighbouring rows.
_BY_PART = (CLUSTER, "part")


def concentrations(terms: Terms) -> Tensor:
    """Declare the variables, and give alpha for each row and cluster."""
    spec = terms.spec
    logs = terms.cluster_logs()
    scale = doubled_until(1, _PRECISION_FACTOR * _finest_precision(spec.full_table))
    typical = Prior.of("Exponential", 1 / scale)
    is_pooled = "phi" not in spec.priors
    if is_pooled:
        common = terms.variable(Variable("typical_phi", typical, "positive", weak=typical), True)
        factor = terms.variable(priors.PRECISION_FACTOR, auxiliary=True)
    mu = terms.derived("mu", functions.softmax(logs), _BY_PART)
    if is_pooled:
        phi = terms.derived("phi", common * factor, (CLUSTER,))
    else:
        phi = terms.variable(Variable("phi", typical, "positive", (CLUSTER,), weak=typical))
    alpha = terms.derived("alpha", mu * phi[:, None], _BY_PART)
    has_formula = LOCATION in spec.predictors
    terms.hints = Hints(for_partition=_for_partition, coordinates=_coordinates)
    terms.reporting = Reporting(
        parameters=("phi",) if has_formula else ("alpha",),
        invert=_invert,
        n_redundant=int(is_pooled),
        no_maximum=_no_maximum,
    )
    if not has_formula:
        return alpha
    return functions.softmax(terms.located(logs)) * (phi * terms.precision)[..., None]


@once
def _finest_precision(full_table: Table) -> float:
    """That of a Dirichlet whose rows lie as close as the table's nearest neighbours do."""
    steps = partitions.neighbour_differences(
        np.sqrt(rough_proportions(priors.sample_of(full_table)))
    )
    return (full_table.n_parts - 1) / (2 * float(np.median((steps**2).sum(1))))


def _precisions(phi: np.ndarray) -> Values:
    return {"phi": phi, "typical_phi": phi.mean(), "precision_factor": phi / phi.mean()}


def _invert(record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
    phi = parameters["alpha"].sum(-1) if logs is None else parameters["phi"]
    logs = np.log(parameters["alpha"]) if logs is None else logs
    return {"log_shift": priors.shift_to(record.specification.full_table, logs), **_precisions(phi)}


def _for_partition(record: Record, memberships: np.ndarray) -> Values:
    spec = record.specification
    roots = np.sqrt(search.rough_rows(spec))
    sizes = memberships.sum(0)
    # The square root of a Dirichlet's part has a variance of about 1 / (4 phi).
    centres = memberships.T @ roots / sizes[:, None]
    scatter = ((roots - centres[memberships.argmax(1)]) ** 2).sum(1).mean() + 1e-12
    phi = (spec.table.n_parts - 1) / (4 * scatter) * search.precision_factors(roots, memberships)
    phi = np.minimum(phi, _finest_precision(spec.full_table))
    return search.shifts_for(record, memberships) | _precisions(phi)


def _no_maximum(record: Record, values: Values) -> str | None:
    spread = np.sqrt(_finest_precision(record.specification.full_table) / values["phi"].max())
    is_sound = record.kind == "counts" or spread > search.LEAST_SPREAD
    return None if is_sound else search.collapse(record)


def _coordinates(record: Record) -> list[Coordinates]:
    """The sampler moves in log alpha, on which alone the likelihood depends."""
    precision = "phi" if "phi" in record.variables else "precision_factor"
    if not record.variables[precision].fills_domain:
        return []
    shape = record.shape_of(_BY_PART)
    centre = priors.log_centre(record.specification.full_table)

    def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
        logs = free.reshape(shape)
        alpha = pt.exp(logs)
        phi = alpha.sum(-1)
        values = {"alpha": alpha, "mu": alpha / phi[:, None], "phi": phi}
        values["log_shift"] = logs - logs.sum(-1)[:, None] / shape[1] - centre
        if precision != "phi":
            values[precision] = phi / others["typical_phi"]
        return values, pt.sum(pt.log(values[precision]) - np.log(shape[1]) / 2)

    def inverse(values: Values) -> np.ndarray:
        return np.log(values["alpha"].clip(1e-12)).ravel()

    size = shape[0] * shape[1]
    return [Coordinates(("log_shift", precision), size, forward, inverse, by_cluster=True)]
