"""What the pieces of a model that the user wrote are for, as far as its graph shows."""

import math
from collections import defaultdict

import numpy as np
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import ancestors

from pymc_simplex.modelling.graph import ModelGraph

_PRODUCTS = ("Mul", "Dot", "Einsum")
_LINEAR = (*_PRODUCTS, "Add", "Sum", "CumOp", "Join", "Reshape", "DimShuffle", "ViewOp", "Identity")


def non_centred(graph: ModelGraph) -> list[str]:
    """Arrays of standardised effects: their prior is centred on zero, and a smaller, positive
    variable multiplies them, or a linear function of them.

    That prior is part of the model's structure, as that of centred effects is.
    """
    ends = [*graph.potentials.values(), *graph.observed_rvs.values(), *graph.free.values()]
    users: dict[Variable, list[Apply]] = defaultdict(list)
    for node in {each.owner for each in ancestors(ends) if each.owner}:
        for each in node.inputs:
            users[each].append(node)
    return [
        name
        for name, rv in graph.free.items()
        if _size(graph, name) > 1 and _is_centred(graph, name) and _is_scaled(graph, rv, users)
    ]


def _size(graph: ModelGraph, name: str) -> int:
    return math.prod(graph.inputs[name].type.shape)


def _is_centred(graph: ModelGraph, name: str) -> bool:
    """Whether the prior gives a point and its mirror image the same density."""
    point = np.cos(np.arange(_size(graph, name))).reshape(graph.inputs[name].type.shape)
    for axis in range(point.ndim):  # A zero-sum variable allows no other.
        point = point - point.mean(axis, keepdims=True) * (point.shape[axis] > 1)
    term = graph.terms[name].sum()
    here, mirrored = (graph.at_initial_values(term, **{name: x}) for x in (point, -point))
    return bool(np.isfinite(here) and np.isclose(here, mirrored))


def _is_scaled(graph: ModelGraph, effects: Variable, users: dict[Variable, list[Apply]]) -> bool:
    stops = [*graph.free.values(), *graph.observed_rvs.values()]
    reached, pending = {effects}, [effects]
    while pending:
        value = pending.pop()
        for node in users[value]:
            operation = _operation(node)
            if operation not in _LINEAR and "Subtensor" not in operation:
                continue
            others = set(ancestors([x for x in node.inputs if x is not value], stops))
            if operation in _PRODUCTS and effects not in others:
                smaller = [
                    name
                    for name, rv in graph.free.items()
                    if rv in others and _size(graph, name) < _size(graph, effects.name)
                ]
                if any(graph.transforms[name] or _is_exp(others) for name in smaller):
                    return True
            pending += set(node.outputs) - reached
            reached |= set(node.outputs)
    return False


def _operation(node: Apply) -> str:
    op = getattr(node.op, "core_op", node.op)
    return type(getattr(op, "scalar_op", op)).__name__


def _is_exp(variables: set[Variable]) -> bool:
    """A scale is positive: by its variable's transform, or as an exponential."""
    return any(each.owner and _operation(each.owner) in ("Exp", "Softplus") for each in variables)


def holds_data(graph: ModelGraph, potential: str) -> bool:
    """Whether a Potential reads more numbers than the parameters that it bears on have. As many
    will do in a model that observes nothing else."""
    stops = list(graph.free.values())
    reached = list(ancestors([graph.potentials[potential]], stops))
    arrays = [graph.shared_values.get(x, getattr(x, "data", 0)) for x in reached if not x.owner]
    sizes = [math.prod(graph.inputs[x.name].type.shape) for x in reached if x in stops]
    varied = [x.size for x in arrays if isinstance(x, np.ndarray) and len(np.unique(x)) > 1]
    excess = max(varied, default=0) - max(sizes, default=0)
    return excess > 0 or (excess == 0 and not graph.observed_rvs)
