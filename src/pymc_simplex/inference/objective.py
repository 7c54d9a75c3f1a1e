"""A record's log-posterior, log-likelihood and values, as programs of the sampler's coordinates."""

import numpy as np

from pymc_simplex.inference.stretch import Stretch
from pymc_simplex.models.record import Record, Values, unpack
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.program import Program
from pymc_simplex.numerics.tape import Array


def log_posterior(record: Record, stretch: Stretch | None = None) -> Program:
    def function(free: Array) -> Array:
        values, log_jacobian = record.constrain(stretch.outside(free) if stretch else free)
        terms = [record.total_log_likelihood(values), *record.log_prior(values).values()]
        return ops.stack([*terms, log_jacobian]).sum()

    return Program(function, record.n_free)


def log_likelihood(record: Record) -> Program:
    return Program(lambda x: record.total_log_likelihood(record.constrain(x)[0]), record.n_free)


def values_at(record: Record, points: np.ndarray) -> Values:
    """The variables and all that derives from them, at points on the last axis."""
    shapes = {}

    def function(free: Array) -> Array:
        values = record.constrain(free)[0]
        shapes.update({name: value.shape for name, value in values.items()})
        return ops.concatenate([value.reshape((-1,)) for value in values.values()])

    flat = Program(function, record.n_free)(points)
    return {name: value.copy() for name, value in unpack(flat, shapes).items()}
