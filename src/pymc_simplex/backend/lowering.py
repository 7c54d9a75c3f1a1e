"""Walk a PyTensor graph, holding a NumPy or a traced array for each variable.

A traced array stands for values that depend on the tape's inputs. A node with no traced input is a
constant, and is computed at once. The others go on the tape.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.type import RandomType

from pymc_simplex.backend import arrays
from pymc_simplex.backend.fused import Fused
from pymc_simplex.backend.numpy_op import KernelOp
from pymc_simplex.backend.rules import MATRIX_RULES, RULES, Unsupported, performed
from pymc_simplex.backend.tape import Array, Traced, apply, constant_if_possible, tape_of

Givens = Mapping[Variable, Any]
"""What stands in for some variables: an array, traced or not, or another variable."""


_OPERATION = "failed_operation"


def operation_behind(error: Exception) -> str:
    """The name of the operation at which a lowering raised this error."""
    if isinstance(error, Unsupported):
        return str(error)
    return getattr(error, _OPERATION, "one of its operations")


class Lowering:
    """The values of a graph's variables. Each is computed once, when it is first asked for.

    With ``check_bounds`` false, parameter checks are dropped, as in a ``pm.Model`` that says so.
    """

    def __init__(self, givens: Givens, check_bounds: bool = True) -> None:
        self._aliases = {k: v for k, v in givens.items() if isinstance(v, Variable)}
        self._known = {k: v for k, v in givens.items() if k not in self._aliases}
        self._check_bounds = check_bounds

    def node_of(self, variable: Variable) -> Apply | None:
        """The node that makes a variable, or None if its value is at hand."""
        while variable in self._aliases:
            variable = self._aliases[variable]
        return None if variable in self._known else variable.owner

    def value(self, variable: Variable) -> Any:
        # A list takes the place of recursion, since an unrolled loop makes a very deep graph.
        pending, known = [variable], self._known
        with np.errstate(all="ignore"):
            while pending:
                current = pending[-1]
                if current in known:
                    pending.pop()
                elif missing := [each for each in self._inputs(current) if each not in known]:
                    pending += missing
                else:
                    self._work(current)
        return known[variable]

    def checked(self, node: Apply, logp: Array) -> Array:
        """A log-density that passed through a parameter check: minus infinity where it fails."""
        if not self._check_bounds:
            return logp
        conditions = arrays.stack([self.value(each) for each in node.inputs[1:]])
        return arrays.where(arrays.is_true(conditions, everywhere=True), logp, -math.inf)

    def inner(self, node: Apply) -> "Lowering":
        """The lowering of an ``OpFromGraph``'s inner graph."""
        pairs = zip(node.op.inner_inputs, map(self.value, node.inputs), strict=True)
        return Lowering(dict(pairs), self._check_bounds)

    def _inputs(self, variable: Variable) -> list[Variable]:
        if variable in self._aliases:
            return [self._aliases[variable]]
        return list(variable.owner.inputs) if variable.owner else []

    def _work(self, variable: Variable) -> None:
        node = variable.owner
        if variable in self._aliases:
            self._known[variable] = self._known[self._aliases[variable]]
        elif node is None:
            self._known[variable] = _leaf(variable)
        else:
            try:
                results = self._results(node, [self._known[each] for each in node.inputs])
            except Exception as error:
                vars(error).setdefault(_OPERATION, type(node.op).__name__)
                raise
            results = results if isinstance(results, list) else [results]
            for output, result in zip(node.outputs, results, strict=True):
                if isinstance(result, Traced):
                    result = constant_if_possible(result)
                if isinstance(result, np.ndarray | np.generic):
                    result = np.asarray(result, output.dtype)
                self._known.setdefault(output, result)

    def _results(self, node: Apply, inputs: list[Any]) -> Any:
        op: Any = node.op
        name = type(op.core_op if isinstance(op, Blockwise) else op).__name__
        if isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf:
            return self.checked(node, inputs[0])
        if isinstance(op, KernelOp):
            return [apply(op.operation, inputs), None]
        if name in MATRIX_RULES:
            return MATRIX_RULES[name](node, *inputs)
        if isinstance(op, Fused) and op.native and (found := op.native(*inputs)) is not None:
            return found
        traced = tape_of(*inputs) is not None
        if name in RULES and not isinstance(op, Blockwise) and (traced or _has_own_graph(op)):
            return RULES[name](node, *inputs)
        if isinstance(op, OpFromGraph) and _has_usual_gradient(op):
            return list(map(self.inner(node).value, op.inner_outputs))
        if name in ("Assert", "CheckAndRaise", "CheckParameterValue") and not tape_of(*inputs[1:]):
            performed(node, None, *inputs[1:])
            return inputs[0]
        if traced:
            raise Unsupported(name)
        return _constant_results(node, inputs)


def _has_own_graph(op: Any) -> bool:
    return isinstance(op, HasInnerGraph)


def _has_usual_gradient(op: OpFromGraph) -> bool:
    """An overridden gradient need not be the derivative of the inner graph."""
    overrides = getattr(op, "pullback_overrides", None) or getattr(op, "lop_overrides", None)
    return overrides is None and getattr(op, "grad_overrides", None) is None


def _leaf(variable: Variable) -> Any:
    if isinstance(variable.type, RandomType):
        raise Unsupported("a random variable with no value")
    if isinstance(variable, Constant):
        return variable.data
    if isinstance(variable, SharedVariable):
        return variable.get_value(borrow=True)
    raise Unsupported(f"the input {variable}, which has no value")


def _constant_results(node: Apply, inputs: list[Any]) -> list[Any]:
    if type(node.op).__name__ == "Elemwise" and node.outputs[0].dtype.startswith("float"):
        # NumPy would compute a logarithm of small integers in half precision.
        inputs = [np.asarray(x, node.outputs[0].dtype) for x in inputs]
    if (function := _numpy_function(node)) is not None:
        return [function(*inputs)]
    if not isinstance(node.op, Blockwise | HasInnerGraph):
        return performed(node, *inputs)
    storage = {each: [value] for each, value in zip(node.inputs, inputs, strict=True)}
    storage |= {output: [None] for output in node.outputs}
    computed = {each: [each in node.inputs] for each in storage}
    node.op.make_thunk(node, storage, computed, [], impl="py")()
    return [storage[output][0] for output in node.outputs]


def _numpy_function(node: Apply) -> Any:
    """NumPy's form of an elementwise operation, where its ``perform`` would loop in Python."""
    name = type(getattr(node.op, "scalar_op", None)).__name__
    if type(node.op).__name__ != "Elemwise":
        return None
    if name in ("Cast", "Identity"):
        return np.asarray
    if name == "Second":
        return lambda like, x: np.broadcast_arrays(like, x)[1]
    if name == "Softplus":
        return lambda x: np.logaddexp(0, x)
    return {"Clip": np.clip, "Switch": np.where, "Sqr": np.square}.get(name)
