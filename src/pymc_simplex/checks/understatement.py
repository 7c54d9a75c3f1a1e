"""How much of a real change a model of Gamma amounts reports.

A real change rescales a part's amount. These models multiply its Gamma shape instead, which takes
up only a share of that: the less, the more dispersed the part is. The share is the derivative of
the shape's score with respect to a rescaling of the data, over the shape's information.
"""

import numpy as np
from scipy import special

from pymc_simplex.checks.fitted import at_most
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.rowwise import RowwiseBuilder

UNDERSTATED_BELOW = 0.85  # A shape of about three.
_DRAWS = 10
_LEAST_SHARE = 0.05


def reported_shares(builder: RowwiseBuilder, draws: Values) -> np.ndarray:
    """For each part, its estimated log fold change over the real one."""
    table, shapes = builder.table, builder.gamma_shapes(at_most(draws, _DRAWS))
    if shapes is None:
        return np.ones(table.n_parts)
    shape, values = np.exp(np.log(shapes + 1e-100).mean(0)), table.values
    if table.kind == "counts":  # Counts are rescaled by thinning.
        response = shape * values / (np.maximum(values, 1) - 1 + shape)
        information = special.polygamma(1, shape) - special.polygamma(1, shape + values)
    else:
        response = shape * (values > 0)
        information = special.polygamma(1, shape) * (values > 0)
    shares = (response.sum(0) + 1e-300) / ((shape**2 * information).sum(0) + 1e-300)
    return shares.clip(_LEAST_SHARE, 1.0)
