"""A model's log-posterior, log-likelihood and values, as functions of the sampler's coordinates."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.compiled import substituted
from pymc_simplex.backend.density import Density
from pymc_simplex.backend.evaluation import Backend, Function, density_of, unpack
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.modelling.clusters.labels import permuted
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import CLUSTER
from pymc_simplex.progress import Stage, reported

_FURTHEST = 27.0  # A starting value on a bound moves inside it, by about 1e-12.


def fallback_notice(operations: Sequence[str]) -> str:
    return (
        f"The quick backend has no rule for {', '.join(operations)}, so PyTensor compiles this "
        "model. The posterior is the same, and takes longer."
    )


def _finite(points: np.ndarray) -> np.ndarray:
    return np.nan_to_num(points, posinf=_FURTHEST, neginf=-_FURTHEST)


class Target:
    """The coordinates are those of the record's hints, and PyMC's transforms for all the rest.

    ``fixed`` gives values to variables that are not to move. ``fallbacks`` collects the operations
    that made PyTensor compile a density, and is shared with the targets that derive from this one.
    ``places`` says which coordinates stand for which variables.
    """

    def __init__(
        self,
        record: Record,
        backend: Backend = "auto",
        fixed: Values | None = None,
        fallbacks: set[str] | None = None,
    ) -> None:
        self.record, self.backend, self.fixed = record, backend, fixed or {}
        self.fallbacks = set() if fallbacks is None else fallbacks
        graph = self._graph = record.graph
        offered = record.hints.coordinates(record) if record.hints.coordinates else []
        self._hints = [each for each in offered if not self.fixed.keys() & each.names]
        covered = {*self.fixed, *(name for hint in self._hints for name in hint.names)}
        self._transformed = [name for name in graph.free if name not in covered]
        shapes: dict[Any, Any] = {place: (hint.size,) for place, hint in enumerate(self._hints)}
        shapes |= {name: graph.free_shapes[name] for name in self._transformed}
        self._shapes: Any = shapes
        self.dim = sum(map(math.prod, shapes.values()))
        ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
        names = [*(hint.names for hint in self._hints), *((name,) for name in self._transformed)]
        self.places = dict(zip(names, map(slice, ends, ends[1:]), strict=True))
        self._point = pt.tensor("point", shape=(self.dim,))
        pieces: dict[Any, Tensor] = unpack(self._point, shapes)
        self._named = graph.named
        values: dict[str, Any] = dict(self.fixed)
        self._log_jacobians = []
        for place, hint in enumerate(self._hints):
            mapped, log_jacobian = hint.forward(pieces[place], self._named)
            values |= mapped
            self._log_jacobians.append(log_jacobian)
        for name in self._transformed:
            values[name], log_jacobian = graph.constrained(
                name, pieces[name] * record.scales.get(name, 1.0)
            )
            self._log_jacobians.append(log_jacobian)
        self._givens = graph.givens | {self._named[name]: x for name, x in values.items()}

    def for_record(self, record: Record) -> "Target":
        """The same for another approximation of the model, or for some of its rows."""
        return (
            self
            if record is self.record
            else Target(record, self.backend, self.fixed, self.fallbacks)
        )

    def unheld(self) -> "Target":
        return Target(self.record, self.backend, None, self.fallbacks) if self.fixed else self

    def _likelihood_terms(self) -> list[Tensor]:
        record, graph = self.record, self._graph
        terms = [graph.terms[name] for name in graph.observed_rvs if name != graph.observed]
        if graph.observed is None:
            return terms
        rows = record.row_terms()
        return [*terms, rows if record.fitted_rows is None else rows[record.fitted_rows]]

    def _prior_terms(self) -> list[Tensor]:
        return [*self._graph.prior_terms.values(), *self._log_jacobians]

    def log_posterior(
        self, before: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None
    ) -> Density:
        """``before`` maps the density's argument to these coordinates, with a log-determinant."""
        terms = [*self._likelihood_terms(), *self._prior_terms()]
        if before is None:
            return self._density(self._point, terms, {})
        argument = self._point.type()
        point, log_jacobian = before(argument)
        return self._density(argument, [*terms, log_jacobian], {self._point: point})

    def named_at(self, point: Tensor, names: Sequence[str]) -> Tensors:
        """The graphs of some variables or Deterministics, at these coordinates."""
        graphs = [self._named[name] for name in names]
        return dict(
            zip(names, substituted(graphs, self._givens | {self._point: point}), strict=True)
        )

    def log_likelihood(self) -> Density:
        return self._density(self._point, self._likelihood_terms(), {})

    def log_prior_near(self, features: Tensor, size: int) -> Density:
        """The log-prior, less half the squared distance of ``features`` from ``size`` numbers that
        follow the coordinates in the argument. Those have no gradient, so a maximiser keeps
        them."""
        argument = pt.tensor(shape=(self.dim + size,))
        misfit = features - pt.specify_shape(disconnected_grad(argument[self.dim :]), size)
        terms = [*self._prior_terms(), -pt.sqr(misfit).reshape((-1, size)).mean(0) / 2]
        return self._density(argument, terms, {self._point: argument[: self.dim]})

    def _density(self, argument: Tensor, terms: Sequence[Tensor], givens: Any) -> Density:
        total = pt.add(*(term.sum() for term in terms), 0.0)
        options = self.backend, self._graph.check_bounds, self._note_fallback
        with reported(Stage("Setting up the model")):
            return density_of(argument, total, self._givens | givens, *options)

    def _note_fallback(self, operation: str) -> None:
        if not self.fallbacks:
            warn(fallback_notice([operation]), DataNotice)
        self.fallbacks.add(operation)

    def values_at(self, points: np.ndarray) -> Values:
        """The variables and the Deterministics, at points on the last axis."""
        return self._values({"point": points})

    @cached_property
    def _values(self) -> Function:
        return Function({"point": self._point}, self._named, self._givens)

    def points_of(self, values: Values) -> np.ndarray:
        """The inverse, for values of the free variables that have one leading axis.

        A value that its prior rules out is replaced by one that it allows.
        """
        count = n_draws(values)
        found = self._inverse(values)
        scaled = [
            found[f"{name} free"] / self.record.scales.get(name, 1.0) for name in self._transformed
        ]
        known = {name: found[name] for name in self._named}
        each = [{name: value[i] for name, value in known.items()} for i in range(count)]
        with np.errstate(all="ignore"):
            hinted = [np.array(list(map(hint.inverse, each))) for hint in self._hints]
        columns = [piece.reshape(count, -1) for piece in (*hinted, *scaled)]
        return _finite(np.hstack(columns))

    def permuted(self, points: np.ndarray, orders: np.ndarray) -> np.ndarray:
        """The points, on the last axis, with each one's free clusters taken in its own order."""
        result = points.reshape(-1, self.dim).copy()
        moved = (orders != np.arange(orders.shape[1])).any(1)
        if not moved.any():
            return points
        before, orders = result[moved], orders[moved]
        found = self._inverse(permuted(self.record, self.values_at(before), orders))
        pieces: dict[Any, np.ndarray] = unpack(before, self._shapes)
        for place, hint in enumerate(self._hints):
            if hint.by_cluster:
                blocks = pieces[place].reshape(*orders.shape, -1)
                pieces[place] = np.take_along_axis(blocks, orders[..., None], 1)
        for name in (name for name in self._transformed if CLUSTER in self.record.dims_of(name)):
            pieces[name] = found[f"{name} free"] / self.record.scales.get(name, 1.0)
        result[moved] = _finite(np.hstack([x.reshape(len(orders), -1) for x in pieces.values()]))
        return result.reshape(points.shape)

    @cached_property
    def _inverse(self) -> Function:
        free = {f"{name} free": self._graph.unconstrained(name) for name in self._transformed}
        return self._graph.function(self._named | free)
