"""What the pieces of a model that the user wrote are for, as far as its graph shows."""

import math
from collections import defaultdict

import numpy as np
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import ancestors

from pymc_simplex.modelling.graph import ModelGraph

_PRODUCTS = ("Mul", "TrueDiv", "Dot")


def non_centred(graph: ModelGraph) -> list[str]:
    """Arrays of standardised effects: a smaller variable scales them on their way to the data.

    Their prior is part of the model's structure, as that of centred effects is.
    """
    ends = [*graph.potentials.values(), *graph.observed_rvs.values(), *graph.free.values()]
    users: dict[Variable, list[Apply]] = defaultdict(list)
    for node in {each.owner for each in ancestors(ends) if each.owner}:
        for each in node.inputs:
            users[each].append(node)
    sizes = {rv: math.prod(graph.inputs[name].type.shape) for name, rv in graph.free.items()}
    stops = {*sizes, *graph.observed_rvs.values()}
    names = {rv: name for name, rv in graph.free.items()}

    def is_scaled(effects: Variable) -> bool:
        reached, pending = {effects}, [effects]
        while pending:
            value = pending.pop()
            for node in users[value]:
                others = set(ancestors([x for x in node.inputs if x is not value], stops))
                scales = [rv for rv in others & sizes.keys() if sizes[rv] < sizes[effects]]
                is_product = _operation(node) in _PRODUCTS and effects not in others
                if is_product and any(
                    graph.transforms[names[rv]] or _is_exp(others) for rv in scales
                ):
                    return True
                if not others & sizes.keys() - {effects}:  # Data alone, as in an index or a basis.
                    pending += set(node.outputs) - reached - stops
                    reached |= set(node.outputs)
        return False

    return [name for name, rv in graph.free.items() if sizes[rv] > 1 and is_scaled(rv)]


def _operation(node: Apply) -> str:
    op = getattr(node.op, "core_op", node.op)
    return type(getattr(op, "scalar_op", op)).__name__


def _is_exp(variables: set[Variable]) -> bool:
    """A scale is positive: by its variable's transform, or as an exponential."""
    return any(each.owner and _operation(each.owner) in ("Exp", "Softplus") for each in variables)


def holds_data(graph: ModelGraph, potential: str) -> bool:
    """Whether a Potential reads more numbers than the parameters that it bears on have."""
    stops = list(graph.free.values())
    reached = list(ancestors([graph.potentials[potential]], stops))
    arrays = [graph.shared_values.get(x, getattr(x, "data", 0)) for x in reached if not x.owner]
    sizes = [math.prod(graph.inputs[x.name].type.shape) for x in reached if x in stops]
    varied = [x.size for x in arrays if isinstance(x, np.ndarray) and len(np.unique(x)) > 1]
    return max(varied, default=0) > max(sizes, default=0)
