"""Graphs that PyTensor compiles, behind the same interface as those on the tape."""

import contextlib
import ctypes
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from pymc_simplex.backend.density import IMPOSSIBLE, Density
from pymc_simplex.backend.lowering import Givens

_POINTER = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_int64, ctypes.c_int64, _POINTER, _POINTER, _POINTER, ctypes.c_void_p
)
# A call and each node of its graph take roughly this many nanoseconds.
_COST_OF_A_CALL, _COST_OF_A_NODE = 20_000, 200


def substituted(outputs: Sequence[Variable], givens: Givens) -> list[Variable]:
    """The graphs with each key of ``givens`` replaced by its value, which may hold other keys."""
    replacements = {
        old: new if isinstance(new, Variable) else pt.as_tensor(np.asarray(new, old.dtype))
        for old, new in givens.items()
    }
    # PyTensor 2's graph_replace fails where one replaced variable lies beneath another.
    done: dict[Variable, Variable] = {}
    pending = list(outputs)
    while pending:
        old = pending[-1]
        needed = (
            [replacements[old]] if old in replacements else old.owner.inputs if old.owner else []
        )
        if old in done:
            pending.pop()
        elif missing := [each for each in needed if each not in done]:
            pending += missing
        elif old in replacements:
            done[old] = old.type.filter_variable(done[needed[0]])
        elif all(done[each] is each for each in needed):
            done[old] = old
        else:
            node = old.owner.clone_with_new_inputs([done[each] for each in needed])
            done |= {
                a: b
                for a, b in zip(old.owner.outputs, node.outputs, strict=True)
                if a not in replacements
            }
    return [done[each] for each in outputs]


def compiled(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Any:
    if any(isinstance(each.type, RandomType) for each in ancestors(outputs)):
        raise ValueError(
            "The model's density or a Deterministic is random, as with pm.Minibatch, pm.Simulator "
            "or a .dist() that is used as a number. Give the model all the rows, and name each "
            "random variable."
        )
    return pytensor.function(list(inputs), list(outputs), on_unused_input="ignore")


def with_checks_as_in_pymc(outputs: list[Variable], check_bounds: bool) -> list[Variable]:
    """A failed parameter check gives minus infinity, or else is dropped."""
    checks = {
        each: pt.switch(pt.all(each.owner.inputs[1:]), each.owner.inputs[0], -np.inf)
        if check_bounds
        else each.owner.inputs[0]
        for each in ancestors(outputs)
        if each.owner
        and isinstance(each.owner.op, CheckParameterValue)
        and each.owner.op.can_be_replaced_by_ninf
    }
    return substituted(outputs, checks)


class CompiledDensity(Density):
    """A scalar graph of one vector. Calls take turns, since a compiled function has one storage."""

    def __init__(self, point: Variable, logp: Variable) -> None:
        self.dim, self.header, self.callback = point.type.shape[0], np.zeros(1, np.int64), self
        stable = rewrite_pregrad(logp)
        gradient = pytensor.grad(stable, point, disconnected_inputs="ignore")
        self._function = compiled([point], [stable, gradient])
        self._lock = threading.Lock()
        self._error: Exception | None = None
        self._c_function = _CALLBACK(self._from_c)
        self.address = ctypes.cast(self._c_function, ctypes.c_void_p).value
        self.cost = _COST_OF_A_CALL + _COST_OF_A_NODE * len(list(ancestors([stable])))
        # Numba compiles at the first call, and must not do so in the sampler's threads.
        with contextlib.suppress(Exception):
            self.value_and_gradient(np.zeros(self.dim))

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        with self._lock, np.errstate(all="ignore"):
            value, gradient = self._function(np.array(point, float).reshape(self.dim))
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return float(value) if finite else -np.inf, gradient

    def raise_any_error(self) -> None:
        if self._error is not None:
            raise self._error

    def _from_c(self, dim: int, point: Any, gradient: Any, value: Any, _: Any) -> int:
        try:
            value[0], slopes = self.value_and_gradient(np.ctypeslib.as_array(point, (dim,)))
            np.ctypeslib.as_array(gradient, (dim,))[:] = slopes
        except Exception as error:  # It cannot pass through the C caller, so it is kept for later.
            self._error, value[0] = error, -np.inf
        return 0 if value[0] > -np.inf else IMPOSSIBLE
