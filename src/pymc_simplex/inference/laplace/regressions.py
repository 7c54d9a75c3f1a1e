"""A model as a small regression for each part: of its log amount, or of its being there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_simplex.backend.evaluation import Function, named_input
from pymc_simplex.distributions import rules
from pymc_simplex.inference.laplace.logistic import presence_cells
from pymc_simplex.inference.laplace.mixed import GroupColumns, MixedDesign
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.groups import GroupEffect
from pymc_simplex.modelling.terms.roles import LOCATION, PRESENCE, Role
from pymc_simplex.modelling.terms.spreads import PooledSpread
from pymc_simplex.tables.table import covariates_of

LogDensity = Callable[[np.ndarray], np.ndarray]

_ROUGH_LOGIT_SD = 2.5
_ABSOLUTE_SD = 10.0  # Under known offsets, of a part's mean log amount around that of all cells.


@dataclass(frozen=True)
class Regressions:
    """
    Attributes
    ----------
    intercept, role, groups
        They name the model's variables.
    prior_sds, log_prior
        The fixed coefficients are normal around zero with these. Or else ``log_prior`` gives each
        one's log-density, for values of (..., parts, fixed) or of one part, and the normal is a
        start.
    residual
        The spread of the cells' own normal noise, if they have any.
    offsets
        The rows' offsets, unless they have a flat prior.
    """

    intercept: str
    role: Role
    groups: Sequence[GroupEffect]
    cells: rules.Cells
    design: MixedDesign
    prior_sds: np.ndarray
    log_prior: Callable[[np.ndarray, int | None], np.ndarray] | None
    residual: PooledSpread | None
    offsets: np.ndarray | None

    @property
    def n_parts(self) -> int:
        return self.cells.data.shape[1]

    @property
    def spread_names(self) -> list[str]:
        """Those of the group terms, and then that of any residual."""
        return [each.sd for each in self.groups] + ([self.residual.name] if self.residual else [])

    @property
    def spreads(self) -> list[PooledSpread]:
        return [each for each in (*(x.pooled for x in self.groups), self.residual) if each]


def of_amounts(record: Record, log_loads: np.ndarray | None = None) -> Regressions:
    """With the logs of the rows' total amounts, the coefficients are those of absolute amounts."""
    table = record.table
    hint = record.hints.independent_parts
    assert hint is not None
    op = record.graph.response.owner.op
    cells = rules.independent_cells(op, rules.Observed(table.values, table.limits))
    groups, design = design_of(record, LOCATION)
    sds = np.full(design.n_fixed, float(record.priors[hint.intercept].parameters[1]))
    if design.n_fixed > 1:
        sds[1:] = record.priors[LOCATION.slope].parameters[1].ravel()
    found = Regressions(
        hint.intercept, LOCATION, groups, cells, design, sds, None, hint.residual, None
    )
    if log_loads is None:
        return found
    totals = table.values.sum(1)
    offsets = np.log(np.where(totals > 0, totals, 1.0)) - log_loads
    offsets += (cells.guesses - offsets[:, None])[cells.precisions > 0].mean()
    return replace(found, prior_sds=np.append(max(sds[0], _ABSOLUTE_SD), sds[1:]), offsets=offsets)


def of_presence(record: Record) -> Regressions:
    groups, design = design_of(record, PRESENCE)
    shape = record.table.n_parts, design.n_fixed
    chance, slope = (record.variables.get(name) for name in ("presence", PRESENCE.slope))
    assert chance is not None
    variables = [chance, slope] if slope else [chance]
    differs_by_part = not all(each.prior.is_scalar for each in variables)
    log_densities = list(map(log_density, variables))

    def log_prior(coefficients: np.ndarray, part: int | None) -> np.ndarray:
        if part is not None and differs_by_part:
            every = np.broadcast_to(coefficients[:, None], (len(coefficients), *shape))
            return log_prior(every, None)[:, part]
        terms = [log_densities[0](coefficients[..., 0])[..., None]]
        terms += [each(coefficients[..., 1:].mT).mT for each in log_densities[1:]]
        return np.concatenate(terms, -1)

    sds = np.full(design.n_fixed, _ROUGH_LOGIT_SD)
    offsets = np.zeros(design.n_rows)
    cells = presence_cells(record.table)
    return Regressions("presence", PRESENCE, groups, cells, design, sds, log_prior, None, offsets)


def design_of(record: Record, role: Role) -> tuple[Sequence[GroupEffect], MixedDesign]:
    predictor = record.predictors.get(role)
    covariates = covariates_of(record.table)
    if predictor is None:
        return (), MixedDesign(np.ones((record.table.n_rows, 1)), ())
    terms = [
        GroupColumns(
            each.factor, each.codes(covariates), each.multipliers(covariates), each.n_levels
        )
        for each in predictor.groups
    ]
    return predictor.groups, MixedDesign(predictor.slopes.standardised(covariates), terms)


def log_density(variable: Variable) -> LogDensity:
    """Of each element under its prior, as a function of its log, its logit or itself."""
    variable = replace(variable, shape=()) if variable.prior.is_scalar else variable
    free = named_input("free", variable.shape)
    value, log_jacobian = {
        "real": (free, 0.0),
        "positive": (pt.exp(free), free),
        "unit": (pt.sigmoid(free), -pt.softplus(free) - pt.softplus(-free)),
    }[variable.domain]
    function = Function({"free": free}, {"logp": pm.logp(variable.dist(), value) + log_jacobian})
    return lambda values: function({"free": values})["logp"]
