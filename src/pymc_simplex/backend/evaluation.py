"""The backend's entry points: a graph as a density, as a function of draws, or as a value."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_simplex._common.blocks import blocks
from pymc_simplex.backend import arrays
from pymc_simplex.backend.compiled import (
    CompiledDensity,
    compiled,
    substituted,
    with_checks_as_in_pymc,
)
from pymc_simplex.backend.density import Density
from pymc_simplex.backend.lowering import Givens, Lowering, operation_behind
from pymc_simplex.backend.program import Program
from pymc_simplex.backend.tape import Tape
from pymc_simplex.backend.totals import total_of
from pymc_simplex.errors import DataError

Backend = Literal["auto", "pytensor"]

# Any other failure on the tape may be the tape's own, so PyTensor is given the graph. A fault that
# is the model's then comes with PyTensor's message.
_OF_THE_MODEL = (DataError, MemoryError)


def density_of(
    point: Variable,
    logp: Variable,
    givens: Givens,
    backend: Backend = "auto",
    check_bounds: bool = True,
    on_fallback: Callable[[str], None] = lambda reason: None,
) -> Density:
    """The sum of ``logp`` as a function of the vector ``point``, whose length is static.

    ``givens`` map the graph's other inputs to what stands in for them. If the tape lacks an
    operation, PyTensor compiles the graph, and ``on_fallback`` is called with the operation's name.
    """
    if backend == "auto":
        tape = Tape(point.type.shape[0])
        try:
            lowering = Lowering({**givens, point: tape.inputs}, check_bounds)
            return Program(tape, total_of(lowering, logp).value)
        except _OF_THE_MODEL:
            raise
        except Exception as reason:
            on_fallback(operation_behind(reason))
    (whole,) = with_checks_as_in_pymc(substituted([logp.sum()], givens), check_bounds)
    return CompiledDensity(point, whole)


class Function:
    """Named graphs as a function of named arrays, for any number of draws at a time.

    ``inputs`` have static shapes. The arrays have those shapes after any leading batch axes.
    """

    def __init__(
        self,
        inputs: Mapping[str, Variable],
        outputs: Mapping[str, Variable],
        givens: Givens | None = None,
        check_bounds: bool = True,
    ) -> None:
        givens = {k: v for k, v in (givens or {}).items() if k not in inputs.values()}
        used = reached_from(list(outputs.values()), givens)
        self._inputs = {k: v for k, v in inputs.items() if v in used} or dict(inputs)
        self._names, self._program, self._compiled = list(outputs), None, None
        shapes = {name: each.type.shape for name, each in self._inputs.items()}
        tape = Tape(sum(map(math.prod, shapes.values())))
        traced = dict(zip(self._inputs.values(), unpack(tape.inputs, shapes).values(), strict=True))
        try:
            lowering = Lowering(givens | traced, check_bounds)
            results = {name: lowering.value(each) for name, each in outputs.items()}
        except _OF_THE_MODEL:
            raise
        except Exception:
            graphs = substituted(list(outputs.values()), givens)
            graphs = with_checks_as_in_pymc(graphs, check_bounds)
            self._compiled = compiled(list(self._inputs.values()), graphs)
        else:
            self._shapes = {name: each.shape for name, each in results.items()}
            flat = [arrays.axes_last(each, None) for each in results.values()]
            self._program = Program(tape, arrays.concatenate([np.zeros(0), *flat]))

    def __call__(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        given = [np.asarray(values[name], float) for name in self._inputs]
        batch = given[0].shape[: given[0].ndim - next(iter(self._inputs.values())).ndim]
        if self._program is not None:
            found = self._in_blocks(self._program, [x.reshape(math.prod(batch), -1) for x in given])
            return {name: each.reshape(batch + self._shapes[name]) for name, each in found.items()}
        assert self._compiled is not None
        with np.errstate(all="ignore"):
            rows = [self._compiled(*(x[at] for x in given)) for at in np.ndindex(batch)]
        columns = zip(self._names, zip(*rows, strict=True), strict=True)
        return {k: np.array(v, float).reshape(batch + np.shape(v[0])) for k, v in columns}

    def _in_blocks(self, program: Program, given: list[np.ndarray]) -> dict[str, np.ndarray]:
        """So that no second copy of all the draws is made."""
        found = {name: np.empty((len(given[0]), *shape)) for name, shape in self._shapes.items()}
        for at in blocks(len(given[0]), program.dim + math.prod(program.shape)):
            results = program(np.concatenate([each[at] for each in given], -1))
            for name, value in unpack(results, self._shapes).items():
                found[name][at] = value
        return found


def reached_from(outputs: list[Variable], givens: Givens) -> set[Variable]:
    """All that the graphs depend on, once the ``givens`` stand in."""
    reached: set[Variable] = set()
    while outputs:
        found = set(ancestors(outputs, givens)) - reached
        outputs = [givens[each] for each in found if isinstance(givens.get(each), Variable)]
        reached |= found
    return reached


def named_input(name: str, shape: tuple[int, ...]) -> Variable:
    """``pt.tensor`` would try a name such as ``long`` as a dtype, and raise."""
    return pt.TensorType("float64", shape)(name)


def unpack(flat: Any, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    """Cut a vector graph, or an array's last axis, into named pieces."""
    values, start = {}, 0
    for name, shape in shapes.items():
        stop = start + math.prod(shape)
        if isinstance(flat, Variable):
            values[name] = flat[start:stop].reshape(shape)
        else:
            values[name] = arrays.reshape(flat[..., start:stop], (*flat.shape[:-1], *shape))
        start = stop
    return values


def computed(function: Callable[..., Any], *arguments: Any, **settings: Any) -> Any:
    """Apply a function of tensors to NumPy arrays, at once and with nothing compiled.

    Arguments and results may be arrays, or dicts, lists or tuples of them. ``settings`` are passed
    as they are.
    """
    givens: dict[Variable, Any] = {}

    def as_input(value: Any) -> Variable:
        array = np.asarray(value, float)
        variable = pt.tensor(shape=array.shape, dtype="float64")
        givens[variable] = array
        return variable

    graphs = function(*(_mapped(as_input, each) for each in arguments), **settings)
    lowering = Lowering(givens)
    return _mapped(lambda x: lowering.value(x) if isinstance(x, Variable) else x, graphs)


def _mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    if isinstance(tree, dict):
        return {name: _mapped(function, each) for name, each in tree.items()}
    if isinstance(tree, list | tuple):
        return type(tree)(_mapped(function, each) for each in tree)
    return function(tree)


def value_of(graph: Variable, givens: Givens) -> np.ndarray:
    """A graph's value, where ``givens`` hold a value for each of its inputs."""
    try:
        return np.asarray(Lowering(givens).value(graph))
    except _OF_THE_MODEL:
        raise
    except Exception:
        return compiled([], substituted([graph], givens))()[0]
