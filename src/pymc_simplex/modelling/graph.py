"""The graphs of a ``pm.Model``, as functions of its free variables in their own spaces."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.moments.means import mean
from pymc.distributions.multivariate import ZeroSumNormalRV
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.basic import conditional_logp
from pymc.pytensorf import compile as compile_with_seeds
from pymc.pytensorf import constant_fold
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable

from pymc_simplex.backend.compiled import substituted
from pymc_simplex.backend.evaluation import Function, named_input, value_of
from pymc_simplex.distributions.base import ExactRV
from pymc_simplex.modelling.hints import Tensors, Values

_WITH_OWN_LOGP = (RandomVariable, ExactRV, ZeroSumNormalRV)
_N_EXAMPLES = 3


class ModelGraph:
    """A model as it stands now: later changes to it, or to its ``pm.Data``, do not reach here.

    ``inputs`` stand for the free variables' values. ``givens`` map the random variables and the
    ``pm.Data`` to those inputs or to the data, which makes every graph here a function of the
    inputs alone. ``observed`` names the variable whose rows are predicted, if any.

    A copy of a model lists its free variables in another order, which would change a seed's draws.
    ``order`` restores theirs, if it names just those.
    """

    def __init__(self, model: pm.Model, observed: str | None, order: Sequence[str] = ()) -> None:
        self.model = model
        self.observed = observed
        self.check_bounds = model.check_bounds
        self.free = {rv.name: rv for rv in model.free_RVs}
        if set(order) == set(self.free):
            self.free = {name: self.free[name] for name in order}
        self.deterministics = {each.name: each for each in model.deterministics}
        self.potentials = {each.name: each for each in model.potentials}
        self.observed_rvs = {rv.name: rv for rv in model.observed_RVs}
        self.transforms = {name: model.rvs_to_transforms[rv] for name, rv in self.free.items()}
        self._initial = {name: model.rvs_to_initial_values[rv] for name, rv in self.free.items()}
        self._other_priors: Tensors = {}
        self._data = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        self.shared_values: dict[Variable, Any] = {
            each: each.get_value()
            for each in ancestors([*model.named_vars.values(), *self._data.values()])
            if isinstance(each, SharedVariable) and isinstance(each, Tensor)
        }
        self._fixed = self.shared_values | self._data
        self.inputs = {name: named_input(name, self._shape_of(name)) for name in self.free}
        self.givens = self._fixed | {rv: self.inputs[name] for name, rv in self.free.items()}
        # Two variables may be observed with the same data, and PyMC needs a value for each.
        self._stand_ins = {rv: rv.type() for rv in self._data}
        self.givens |= {self._stand_ins[rv]: value for rv, value in self._data.items()}
        self.data = {each.name: each for each in model.data_vars if each in self.shared_values}
        # In a copy of a model, the other variables read what a Deterministic views.
        self.named = self.inputs | {k: viewed_by(v) for k, v in self.deterministics.items()}

    def _shape_of(self, name: str) -> tuple[int, ...]:
        static = self.free[name].type.shape
        return self.initial_values[name].shape if None in static else static

    @cached_property
    def initial_values(self) -> Values:
        """Each free variable at its ``initval``, or else at a typical point of its prior."""
        values: Values = {}
        for name, rv in self.free.items():
            known = self._fixed | {self.free[key]: value for key, value in values.items()}
            point = support_point(rv)
            if rv in ancestors([point], blockers=self.free.values()):  # Only its shape is needed.
                known[rv] = _zeros_like(rv, known)
            values[name] = np.asarray(value_of(point, known), float)
            if self._initial[name] is not None and not isinstance(self._initial[name], str):
                given = value_of(pt.as_tensor(self._initial[name]), known)
                values[name] = np.broadcast_to(given, values[name].shape).astype(float)
        return values

    def at_initial_values(self, graph: Variable, **values: np.ndarray) -> np.ndarray:
        """The graph's value there, or with some of the variables at other values."""
        known = {self.inputs[name]: x for name, x in (self.initial_values | values).items()}
        return value_of(graph, self.givens | known)

    def mean_of(self, rv: Tensor, inputs: Tensors, givens: dict[Variable, Any]) -> Function:
        """PyMC's formula for a variable's mean, as a function of draws."""
        formula = mean(rv)
        # It takes the shapes of a mixture's components from the components themselves.
        known = givens | {each: np.ones(each.type.shape) for each in inputs.values()}
        known |= {self.inputs[name]: x for name, x in self.initial_values.items()}
        shapes = {
            each: _zeros_like(each, known)
            for each in ancestors([formula], blockers=givens)
            if _is_random(each) and each not in givens
        }
        return Function(inputs, {"mean": formula}, givens | shapes, self.check_bounds)

    def not_finite_at(self, values: Values) -> dict[str, float]:
        """The log-densities, by name, that are not finite at one set of values."""
        totals = self.function({name: term.sum() for name, term in self.terms.items()})(values)
        return {name: float(total) for name, total in totals.items() if not np.isfinite(total)}

    def data_of(self, name: str) -> np.ndarray:
        return value_of(self._data[self.observed_rvs[name]], self._fixed)

    @cached_property
    def terms(self) -> Tensors:
        """The log-density of each random variable and Potential, not summed."""
        values = {rv: self.inputs[name] for name, rv in self.free.items()} | self._data
        # PyMC derives the others from a copy of the graph, in which no Deterministic can be found.
        plain = [rv for rv in values if isinstance(rv.owner.op, _WITH_OWN_LOGP)]
        terms = {rv.name: pm.logp(rv, values[rv]) for rv in plain}
        if others := [rv for rv in values if rv.name not in terms]:
            # PyTensor keeps every operation that it rewrites, so it is shown no more than it needs.
            outputs = [each for rv in others for each in rv.owner.outputs]
            needed = set(ancestors(outputs))
            distinct = {rv: x for rv, x in (values | self._stand_ins).items() if rv in needed}
            derived = conditional_logp(distinct, warn_rvs=False)
            terms = {rv.name: derived[value] for rv, value in distinct.items()} | terms
        terms |= {name: pm.logp(rv, self.inputs[name]) for name, rv in self._other_priors.items()}
        return terms | self.potentials

    @property
    def prior_terms(self) -> Tensors:
        """Those of the free variables, and the Potentials."""
        return {name: self.terms[name] for name in (*self.free, *self.potentials)}

    @property
    def response(self) -> Tensor:
        """The observed variable whose rows are predicted."""
        return self.observed_rvs[str(self.observed)]

    @property
    def stand_in(self) -> Tensor:
        """What stands for its data in ``terms``, unless it has a ``logp`` of its own."""
        return self._stand_ins[self.response]

    @property
    def parameters(self) -> list[Tensor]:
        """Those of its distribution."""
        node = self.response.owner
        return list(node.op.dist_params(node))

    def parameter_draws(self, draws: Values) -> list[np.ndarray]:
        named = {str(place): each for place, each in enumerate(self.parameters)}
        return list(self.function(named)(draws).values())

    def example_parameters(self) -> list[np.ndarray]:
        """At a few random points, which show the elements that the model holds fixed."""
        rng = np.random.default_rng(0)
        values = self.initial_values
        moves = {k: rng.uniform(0.01, 0.1, (_N_EXAMPLES, *v.shape)) for k, v in values.items()}
        examples = self.parameter_draws({name: values[name] + moves[name] for name in values})
        # The axis of the examples must not be taken for one of another parameter's rows.
        cores = self.response.owner.op.ndims_params
        n_axes = [each.ndim - core for each, core in zip(examples, cores, strict=True)]
        return [
            np.expand_dims(each, tuple(range(1, 1 + max(n_axes) - own)))
            for each, own in zip(examples, n_axes, strict=True)
        ]

    def function(self, outputs: Mapping[str, Variable]) -> Function:
        """Graphs as a function of draws of the free variables."""
        return Function(self.inputs, outputs, self.givens, self.check_bounds)

    def with_priors(self, priors: Tensors, transforms: Mapping[str, Any]) -> "ModelGraph":
        """With other distributions, and their transforms, for some free variables."""
        other = copy.copy(self)
        vars(other).pop("terms", None)
        other._other_priors = self._other_priors | priors
        other.transforms = self.transforms | dict(transforms)
        return other

    def constrained(self, name: str, free: Tensor) -> tuple[Tensor, Tensor]:
        """A variable at unconstrained values by PyMC's transform, and the map's log-determinant."""
        transform = self.transforms[name]
        inputs = self._transform_inputs(name)
        if transform is None:
            return free, pt.zeros(())
        return transform.backward(free, *inputs), transform.log_jac_det(free, *inputs).sum()

    def unconstrained(self, name: str) -> Tensor:
        transform = self.transforms[name]
        value = self.inputs[name]
        return (
            value if transform is None else transform.forward(value, *self._transform_inputs(name))
        )

    def _transform_inputs(self, name: str) -> list[Variable]:
        return self._other_priors.get(name, self.free[name]).owner.inputs

    @cached_property
    def free_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the unconstrained values."""
        ones = {each: np.ones(each.type.shape) for each in self.inputs.values()}
        return {k: value_of(self.unconstrained(k), self.givens | ones).shape for k in self.free}

    def parents_of(self, rv: Tensor) -> list[str]:
        """The free variables on which a variable's distribution depends directly."""
        reached = set(ancestors(rv.owner.inputs, blockers=self.free.values()))
        return [name for name, each in self.free.items() if each in reached]

    @cached_property
    def hierarchy(self) -> list[tuple[str, str]]:
        """Pairs of a hyperparameter and a free variable that it governs: one whose prior depends on
        it, and that has more elements."""
        sizes = {name: math.prod(each.type.shape) for name, each in self.inputs.items()}
        pairs = [(parent, name) for name, rv in self.free.items() for parent in self.parents_of(rv)]
        return [(parent, name) for parent, name in pairs if sizes[parent] < sizes[name]]

    @property
    def hyperparameters(self) -> list[str]:
        return list(dict.fromkeys(parent for parent, _ in self.hierarchy))

    @property
    def governed(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for _, name in self.hierarchy))


def simulated(
    graph: ModelGraph,
    outputs: Sequence[Variable],
    given: Values,
    rng: np.random.Generator,
    count: int,
    inputs: Tensors | None = None,
    givens: Mapping[Variable, Any] | None = None,
) -> list[np.ndarray]:
    """PyMC's draws of some variables, one for each draw of the ``given`` values.

    Those are free variables, unless there are further ``inputs``, and ``givens`` that use them.
    """
    inputs = inputs or graph.inputs
    held = {rv: inputs[name] for name, rv in graph.free.items() if name in given}
    # Whatever else was observed is a covariate here, as it is in the likelihood.
    data = {rv: graph.data_of(name) for name, rv in graph.observed_rvs.items() if given}
    data = {rv: value for rv, value in data.items() if rv not in outputs}
    graphs = substituted(outputs, {**graph.shared_values, **held, **data, **(givens or {})})
    # So few calls would not repay the seconds that compiling takes.
    function = compile_with_seeds(
        [inputs[name] for name in given],
        graphs,
        int(rng.integers(2**63)),
        "FAST_COMPILE",
        on_unused_input="ignore",
    )
    with np.errstate(all="ignore"):
        rows = [function(*(value[i] for value in given.values())) for i in range(count)]
    return [np.array(column) for column in zip(*rows, strict=True)]


def viewed_by(deterministic: Tensor) -> Tensor:
    """The expression that a Deterministic names."""
    while (node := deterministic.owner) is not None:
        if type(getattr(node.op, "scalar_op", node.op)).__name__ not in ("ViewOp", "Identity"):
            break
        (deterministic,) = node.inputs
    return deterministic


def _is_random(variable: Variable) -> bool:
    is_drawn = variable.owner and isinstance(variable.owner.op, MeasurableOp)
    return bool(is_drawn) and isinstance(variable, Tensor)


def _zeros_like(rv: Tensor, known: Mapping[Variable, Any]) -> np.ndarray:
    """A stand-in for a random variable of which only the shape is needed."""
    lengths = constant_fold(list(rv.shape), raise_not_constant=False)
    return np.zeros([value_of(pt.as_tensor(each), known) for each in lengths], float)
