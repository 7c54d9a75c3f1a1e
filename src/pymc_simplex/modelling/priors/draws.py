"""Draws from a model's priors."""

import numpy as np

from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.modelling.graph import simulated
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record


def draw_prior(record: Record, rng: np.random.Generator, count: int) -> Values:
    """The variables and the Deterministics. PyMC draws those that no family declared."""
    graph = record.graph
    values: Values = {}
    if graph.potentials:
        warn(
            f"Draws from the prior ignore the Potentials {quoted(graph.potentials)}, as in PyMC.",
            DataNotice,
        )
    for name, variable in record.declared.items():
        is_kept = name in record.variables and name not in record.added
        if is_kept and (variable.least is None or record.is_intact):
            values[name] = variable.draw(rng, count, values)
    if wanted := {name: rv for name, rv in graph.free.items() if name not in values}:
        try:
            drawn = simulated(graph, list(wanted.values()), values, rng, count)
        except NotImplementedError as error:
            message = f"The prior cannot be drawn from: {error}. Use proper priors."
            raise ValueError(message) from error
        values |= dict(zip(wanted, drawn, strict=True))
    return values | (graph.function(graph.deterministics)(values) if graph.deterministics else {})
