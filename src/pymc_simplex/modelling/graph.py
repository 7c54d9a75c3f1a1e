"""The graphs of a ``pm.Model``, as functions of its free variables in their own spaces."""

import copy
import math
from collections.abc import Mapping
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
from pymc.pytensorf import constant_fold
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable

from pymc_simplex.backend.evaluation import Function, named_input, value_of
from pymc_simplex.modelling.distribution import ExactRV
from pymc_simplex.modelling.hints import Tensors, Values

_WITH_OWN_LOGP = (RandomVariable, ExactRV, ZeroSumNormalRV)


class ModelGraph:
    """A model as it stands now: later changes to it, or to its ``pm.Data``, do not reach here.

    ``inputs`` stand for the free variables' values. ``givens`` map the random variables and the
    ``pm.Data`` to those inputs or to the data, which makes every graph here a function of the
    inputs alone. ``observed`` names the variable whose rows are predicted, if any.
    """

    def __init__(self, model: pm.Model, observed: str | None) -> None:
        self.model, self.observed, self.check_bounds = model, observed, model.check_bounds
        self.free = {rv.name: rv for rv in model.free_RVs}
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

    def mean_of(self, rv: Tensor) -> Function:
        """PyMC's formula for a variable's mean, as a function of draws."""
        formula = mean(rv)
        # It takes the shapes of a mixture's components from the components themselves.
        known = self.givens | {self.inputs[name]: x for name, x in self.initial_values.items()}
        shapes = {
            each: _zeros_like(each, known)
            for each in ancestors([formula], blockers=self.givens)
            if _is_random(each) and each not in self.givens
        }
        return Function(self.inputs, {"mean": formula}, self.givens | shapes, self.check_bounds)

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
    def parameters(self) -> list[Tensor]:
        """Those of the observed variable's distribution."""
        node = self.observed_rvs[str(self.observed)].owner
        return list(node.op.dist_params(node))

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
        transform, inputs = self.transforms[name], self._transform_inputs(name)
        if transform is None:
            return free, pt.zeros(())
        return transform.backward(free, *inputs), transform.log_jac_det(free, *inputs).sum()

    def unconstrained(self, name: str) -> Tensor:
        transform, value = self.transforms[name], self.inputs[name]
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


def _is_random(variable: Variable) -> bool:
    is_drawn = variable.owner and isinstance(variable.owner.op, MeasurableOp)
    return bool(is_drawn) and isinstance(variable, Tensor)


def _zeros_like(rv: Tensor, known: Mapping[Variable, Any]) -> np.ndarray:
    """A stand-in for a random variable of which only the shape is needed."""
    lengths = constant_fold(list(rv.shape), raise_not_constant=False)
    return np.zeros([value_of(pt.as_tensor(each), known) for each in lengths], float)
