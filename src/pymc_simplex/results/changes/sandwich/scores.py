"""How each row's log-likelihood responds to its own linear predictor."""

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.compiled import substituted
from pymc_simplex.backend.evaluation import density_of, reached_from, unpack
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.distributions import rules
from pymc_simplex.distributions.law import Law
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.covariates import location_of
from pymc_simplex.tables.table import Table

_BATCHES = 8


def complete_terms(law: Law, table: Table) -> Tensor:
    return rules.complete_logp(law.op, pt.as_tensor(table.values), *law.parameters)


def mean_scores(record: Record, draws: Values) -> np.ndarray:
    """The gradient with respect to the predictor, (rows, parts), averaged over the draws.

    By Fisher's identity, averaging over the group effects and any latent values gives the gradient
    of the likelihood that has them integrated out.
    """
    model = record.at(record.table)
    shape = record.table.values.shape
    linear = model.result_of(location_of(record).slopes.data_name)
    moves = pt.tensor(shape=shape)
    assert linear is not None
    # Latent values stay as they were drawn, though the graph derives them from the predictor.
    drawn = {
        old: new for old, new in model.givens.items() if getattr(new, "name", None) in record.latent
    }
    changed = drawn | {linear: pt.dot(*linear.owner.inputs) + moves}
    moved = substituted(model.law.parameters, changed)
    terms = complete_terms(Law(model.law.op, tuple(moved)), record.table)
    reached = reached_from([terms], model.givens)
    inputs = {name: each for name, each in model.inputs.items() if each in reached}
    shapes = {each: each.type.shape for each in (*inputs.values(), moves)}
    point = pt.tensor("point", shape=(sum(map(math.prod, shapes.values())),))
    density = density_of(point, terms.sum(), model.givens | unpack(point, shapes))
    flat = np.hstack([draws[name].reshape(len(draws[name]), -1) for name in inputs])
    offset = np.zeros(math.prod(shape))

    def summed(batch: np.ndarray) -> np.ndarray:
        gradients = (density.value_and_gradient(np.append(each, offset))[1] for each in batch)
        return sum((each[-len(offset) :] for each in gradients), offset)

    totals = in_threads(summed, np.array_split(flat, _BATCHES))
    return np.sum(totals, 0).reshape(shape) / len(flat)
