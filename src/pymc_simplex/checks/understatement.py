"""How much of a real change a model of Gamma amounts reports.

A real change rescales a part's amount. These models multiply its Gamma shape instead, which takes
up only a share of that: the less, the more dispersed the part is. The share is the derivative of
the shape's score with respect to a rescaling of the data, over the shape's information.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_simplex.checks.effects import Change, average
from pymc_simplex.checks.fitted import at_most, n_draws
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import counted, quoted
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Rows
from pymc_simplex.modelling.rowwise import RowwiseBuilder

UNDERSTATED_BELOW = 0.85  # A shape of about three.
_DRAWS = 10
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Understatement:
    """For each part, the ``shares`` of a real change that its shape takes up, and draws of the
    ``shortfall``: what its log fold change lacks."""

    shares: np.ndarray
    shortfall: np.ndarray

    @classmethod
    def of(cls, builder: RowwiseBuilder, draws: Values, change: Change) -> "Understatement":
        if not builder.multiplies_shapes:
            n_parts = builder.table.n_parts
            return cls(np.ones(n_parts), np.zeros((n_draws(draws), n_parts)))

        def log_shapes(some: Values, rows: Rows) -> np.ndarray:
            return np.log(builder.gamma_shapes(some, rows) + 1e-100)

        before, after = (average(builder, log_shapes, draws, each) for each in change.settings)
        at_ends = [_shares(builder.table, np.exp(each.mean(0))) for each in (before, after)]
        shares = np.sqrt(at_ends[0] * at_ends[1])
        return cls(shares, (after - before) * (1 / shares - 1))


def warn_if_coefficients_are_understated(builder: RowwiseBuilder, draws: Values) -> None:
    if not builder.multiplies_shapes:
        return
    shapes = builder.gamma_shapes(at_most(draws, _DRAWS), Rows.like(builder.table))
    shares = _shares(builder.table, np.exp(np.log(shapes + 1e-100).mean(0)))
    if (shares < UNDERSTATED_BELOW).any():
        remedy = "These intervals do not allow for that, and those of Fit.changes do."
        warn_of_understatement(builder.table, shares, remedy)


def warn_of_understatement(table: Table, shares: np.ndarray, remedy: str) -> None:
    marked = np.argsort(shares)[: (shares < UNDERSTATED_BELOW).sum()]
    warn(
        f"Sizes are understated for {counted(len(marked), 'dispersed part')} of {table.n_parts:,}, "
        f"and against them: {quoted(np.array(table.parts)[marked], 5)}. This model reads a real "
        f"change in such a part at about {np.median(shares[marked]):.0%} of its size, and at worst "
        f"{shares.min():.0%}. {remedy}",
        FitWarning,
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
