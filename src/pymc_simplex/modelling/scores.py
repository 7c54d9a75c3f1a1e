"""How each row's log-likelihood responds to its own linear predictor."""

import math
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from pymc_simplex.backend.evaluation import density_of, unpack
from pymc_simplex.backend.threads import in_threads
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.regression import covariates_of
from pymc_simplex.modelling.rowwise import RowwiseBuilder

_BATCHES = 8


def mean_scores(builder: RowwiseBuilder, draws: Values) -> np.ndarray:
    """The gradient with respect to the predictor, (rows, parts), averaged over the draws.

    By Fisher's identity, averaging over the group effects and any latent values gives the gradient
    of the likelihood that has them integrated out.
    """
    assert builder.regression is not None
    table = replace(builder.table, covariates=covariates_of(builder.table).reset_index(drop=True))
    names = (*builder.parameters, *builder.row_latent)
    shapes = {name: draws[name].shape[1:] for name in names} | {"": table.values.shape}
    point = pt.tensor("point", shape=(sum(map(math.prod, shapes.values())),))
    values = unpack(point, shapes)
    probed = builder._replaced(regression=builder.regression.with_offset(values.pop("")))
    density = density_of(point, probed.log_density_given_predictor(values, table).sum(), {})
    flat = np.hstack([draws[name].reshape(len(draws[name]), -1) for name in names])
    offset = np.zeros(table.values.size)

    def summed(batch: np.ndarray) -> np.ndarray:
        gradients = (density.value_and_gradient(np.append(each, offset))[1] for each in batch)
        return sum((each[-len(offset) :] for each in gradients), offset)

    totals = in_threads(summed, np.array_split(flat, _BATCHES))
    return np.sum(totals, 0).reshape(shapes[""]) / len(flat)
