"""How much of a real change a model of Gamma amounts reports.

A real change rescales a part's amount. These models multiply its Gamma shape instead, which takes
up only a share of that: the less, the more dispersed the part is. The share is the derivative of
the shape's score with respect to a rescaling of the data, over the shape's information.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.wording import counted, quoted
from pymc_simplex.distributions import rules
from pymc_simplex.modelling.draws import at_most, n_draws, some
from pymc_simplex.modelling.evaluation import Evaluator
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.registry import SPREAD_PER_PART
from pymc_simplex.results.changes.contrasts import Contrast
from pymc_simplex.results.changes.sandwich.variance import Sandwich
from pymc_simplex.results.covariates import follows_covariates
from pymc_simplex.results.effects import average
from pymc_simplex.tables.table import Table

UNDERSTATED_BELOW = 0.85  # A shape of about three.
OF_COEFFICIENTS = "These intervals do not allow for that, and those of Fit.changes do."
OF_EFFECTS = (
    'Its effects on their shares are too small as well. Fit.changes(reference="total") gives the '
    "data's own."
)
_DRAWS = 10
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Understatement:
    """For each part, the ``shares`` of a real change that its shape takes up, and draws of the
    ``shortfall``: what its log fold change lacks."""

    shares: np.ndarray
    shortfall: np.ndarray

    @classmethod
    def of(
        cls, record: Record, draws: Values, contrast: Contrast, sandwich: Sandwich
    ) -> "Understatement":
        table = record.table
        by_row = _log_shapes_by_row(record, draws)
        if by_row is None:
            return cls(np.ones(table.n_parts), np.zeros((n_draws(draws), table.n_parts)))
        if contrast.settings:
            logs = [average(record, _log_shapes, draws, each) for each in contrast.settings]
            shares = stats.gmean([_shares(table, np.exp(each.mean(0))) for each in logs])
            change = np.tensordot(contrast.signs, logs, 1)
        else:
            model = record.at(Rows.like(table))
            of_rows = sandwich.of_rows(contrast.weights)
            pieces = (some(draws, at) for at in blocks(n_draws(draws), table.values.size))
            shares = _shares(table, np.exp(by_row))
            change = np.concatenate([of_rows @ _log_shapes(model, each) for each in pieces])
        return cls(shares, change * (1 / shares - 1))


def _log_shapes(model: Evaluator, draws: Values) -> np.ndarray:
    return np.log(model.applied(rules.gamma_shapes, draws) + 1e-100)


def _log_shapes_by_row(record: Record, draws: Values) -> np.ndarray | None:
    """None unless the parts are Gamma amounts, and the covariates move their shapes apart."""
    try:
        logs = _log_shapes(record.at(Rows.like(record.table)), at_most(draws, _DRAWS)).mean(0)
    except NotImplementedError:
        return None
    return logs if np.ptp(logs - logs.mean(1, keepdims=True), axis=0).max() > 1e-9 else None


def shares_taken_up(record: Record, draws: Values) -> np.ndarray:
    """For each part, the share of a real change that a formula's coefficients show."""
    logs = _log_shapes_by_row(record, draws) if follows_covariates(record) else None
    return np.ones(record.table.n_parts) if logs is None else _shares(record.table, np.exp(logs))


def understatement_caveat(table: Table, shares: np.ndarray, remedy: str) -> str:
    """It is empty if no part is understated."""
    marked = np.argsort(shares)[: (shares < UNDERSTATED_BELOW).sum()]
    if not len(marked):
        return ""
    return (
        f"Sizes are understated for {counted(len(marked), 'dispersed part')} of {table.n_parts:,}, "
        f"and against them: {quoted(np.array(table.parts)[marked], 5)}. This model reads a real "
        f"change in such a part at about {np.median(shares[marked]):.0%} of its size, and at worst "
        f"{shares.min():.0%}. {remedy} "
        f"The model {SPREAD_PER_PART[table.kind]!r} has no such bias."
    )


def _shares(table: Table, shape: np.ndarray) -> np.ndarray:
    values = table.values
    if table.kind == "counts":  # Counts are rescaled by thinning.
        response = shape * values / (np.maximum(values, 1) - 1 + shape)
        information = special.polygamma(1, shape) - special.polygamma(1, shape + values)
    else:
        response = shape * (values > 0)
        information = special.polygamma(1, shape) * (values > 0)
    shares = (response.sum(0) + 1e-300) / ((shape**2 * information).sum(0) + 1e-300)
    return shares.clip(_LEAST_SHARE, 1.0)
