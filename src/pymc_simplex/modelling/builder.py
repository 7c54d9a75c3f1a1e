"""The base of the builders: a table, priors and options, assembled into a ``pm.Model``."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import Function, computed, named_input
from pymc_simplex.data.table import Table
from pymc_simplex.modelling import own_model
from pymc_simplex.modelling.choices import EVERY, WEAK, Priors, by_name, is_weak
from pymc_simplex.modelling.graph import ModelGraph
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.prior import FormerDefault, Prior
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.variable import Variable

_ATTRIBUTE = "_pymc_simplex_builder"  # On a built model: its builder, and the names that it made.


class Builder(Record):
    """One of the library's models, bound to a table.

    A subclass names its options as keyword-only arguments of ``__init__``, and passes them on as
    plain numbers, strings and lists, which a saved fit keeps. ``origin`` is the table that fixes
    the design and the default priors, where the builder is bound to only some of its rows.
    """

    takes_zeros: ClassVar[bool] = False
    takes_gaps: ClassVar[bool] = False
    takes_many_parts: ClassVar[bool] = False
    with_clusters: ClassVar["type[Builder] | None"] = None
    """The builder of this model's mixture, which takes its place under the option ``clusters``."""

    @classmethod
    def of(cls, table: Table, priors: Mapping[str, Any] | None, **options: Any) -> "Builder":
        """This model, or the mixture of it that the options ask for."""
        if cls.with_clusters is None:
            return cls(table, priors, **options)
        clusters, weights = options.pop("clusters", None), options.pop("weights", None)
        if clusters is not None and not (clusters == 1 and not isinstance(clusters, bool)):
            return cls.with_clusters(table, priors, clusters=clusters, weights=weights, **options)
        if weights is not None:
            raise ValueError(
                f"weights= is a formula for the weights of clusters, and the model {cls.name!r} "
                "has one. Add clusters=2 or more."
            )
        return cls(table, priors, **options)

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        **options: Any,
    ) -> None:
        self.table, self.origin, self.options = table, origin or table, options
        self.coords = {"obs": table.rows, "part": list(table.parts), **self.extra_coords()}
        self.variables = {
            variable.name: replace(variable, shape=self.shape_of(variable.dims))
            for variable in self.declare()
        }
        chosen = dict(priors or {})
        for name, distribution in self._spelt_out(chosen).items():
            self.variables[name] = self._variable_named(name).with_prior(distribution)
        self.weak_choices = {name: WEAK for name, each in chosen.items() if is_weak(each)}
        self.given_priors = {
            name: self.variables[name].prior for name in chosen if name not in self.weak_choices
        }

    def _spelt_out(self, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """The priors with the variables' names in place of the wildcard ``EVERY``."""
        if not is_weak(chosen.get(EVERY)):
            return dict(chosen)
        weak = {name: WEAK for name, each in self.own_variables.items() if each.weak}
        return weak | {name: each for name, each in chosen.items() if name != EVERY}

    @property
    def choices(self) -> dict[str, Prior | str]:
        """The ``priors`` that give this builder again."""
        return {**self.weak_choices, **self.given_priors}

    @property
    def stated_priors(self) -> dict[str, Prior]:
        """The given priors that are the user's own."""
        return {k: v for k, v in self.given_priors.items() if not isinstance(v, FormerDefault)}

    @abstractmethod
    def declare(self) -> list[Variable]:
        """The free variables, with their default priors."""

    @abstractmethod
    def derive(self, values: Tensors) -> Tensors:
        """The Deterministics, parameters included. Leading batch axes are allowed."""

    @abstractmethod
    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        """The class of the observed variable, and its parameters for the rows of any table."""

    @abstractmethod
    def invert(self, parameters: Values) -> Values:
        """The variables that give these parameters."""

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        """Labels of the dimensions other than ``obs`` and ``part``."""
        return {}

    def no_maximum(self, values: Values) -> str | None:
        """Why the point where a maximiser stopped is no estimate, if the model can tell."""
        return None

    @property
    def n_estimated(self) -> int:
        """The number of parameters that AIC and BIC count."""
        return self.n_free

    def build(self, **nesting: Any) -> pm.Model:
        with pm.Model(coords=self.coords, **nesting) as model:
            values = self.build_variables()
            for name, value in self.derive(values).items():
                values[name] = pm.Deterministic(name, value, dims=self.derived_dims[name] or None)
            self.observe(values)
        unbuilt = self._replaced()
        vars(unbuilt).pop("graph", None)
        setattr(model, _ATTRIBUTE, (unbuilt, {"x", *values}))
        return model

    def build_variables(self) -> Tensors:
        """Add the free variables to the model in context."""
        return {name: variable.to_pymc() for name, variable in self.variables.items()}

    def observe(self, values: Tensors) -> None:
        """Add the observed variable ``x`` to the model in context."""
        family, parameters = self.distribution(values, self.table)
        family("x", *parameters, observed=self.table.values, dims=self.observed_dims)

    @cached_property
    def graph(self) -> ModelGraph:  # type: ignore[override]
        return ModelGraph(self.build(model=None), "x")

    @classmethod
    def of_model(cls, model: pm.Model) -> "Builder | None":
        """The builder that made a model, bound to the model as the user has left it."""
        if _ATTRIBUTE not in vars(model) or model.parent is not None:
            return None
        builder, names = vars(model)[_ATTRIBUTE]
        graph = ModelGraph(model, "x")
        if set(model.named_vars) == names:
            return builder._replaced(graph=graph)
        added = [name for name in (*graph.free, *graph.deterministics) if name not in names]
        data = [each.name for each in model.data_vars]
        labels = own_model.Labels.of(graph, added, builder.coords)
        return builder._replaced(
            graph=graph,
            is_custom=True,
            has_own_density=not set(model.named_vars) <= {*names, *graph.deterministics, *data},
            coords=labels.coords,
            variables=builder.variables | labels.variables,
            derived_dims={**builder.derived_dims, **labels.derived_dims},
            latent=builder.latent + labels.along("obs"),
            governed=graph.governed,
            _added=tuple(added),
        )

    _added: tuple[str, ...] = ()

    @property
    def own_variables(self) -> dict[str, Variable]:
        """The free variables that the builder itself made."""
        return {name: each for name, each in self.variables.items() if name not in self._added}

    @property
    def held_in_search(self) -> Sequence[str]:
        return [name for name in self._added if name in self.graph.hyperparameters]

    def on(self, table: Table, priors: Priors = None) -> Self:
        """The same model for another table, or with other priors."""
        chosen = self.choices if priors is None else by_name(priors)
        return type(self)(table, chosen, self.origin, **self.options)

    def without_rows(self, positions: np.ndarray) -> Record:
        if self.is_custom:
            return super().without_rows(positions)
        return self.on(self.table.take(np.setdiff1d(np.arange(self.table.n_rows), positions)))

    def with_priors(self, priors: Mapping[str, Any]) -> Record:
        """Earlier choices stay for the other variables, unless they clash with the new priors."""
        if self.is_custom:
            priors = self._spelt_out(priors)
            other = super().with_priors(priors)
            given = {name: other.priors[name] for name in priors if not is_weak(priors[name])}
            kept = {name: each for name, each in self.given_priors.items() if name not in priors}
            return other._replaced(given_priors=kept | given)
        alone = self.on(self.table, priors)
        if EVERY in priors:
            return alone
        staying = {k: v for k, v in self.choices.items() if k in (EVERY, *alone.variables)}
        try:
            return self.on(self.table, staying | alone.choices)
        except ValueError:
            return alone

    def with_own_transform(self, name: str, transform: Any) -> Any:
        return super().with_own_transform(name, transform) if name in self._added else transform

    def with_derived(self, values: Values) -> Values:
        """The variables, and the Deterministics that follow from them."""
        return values | computed(self.derive, {name: values[name] for name in self.own_variables})

    def draw_variables(self, rng: np.random.Generator, count: int) -> Values:
        return {name: each.draw(rng, count) for name, each in self.own_variables.items()}

    def draw_prior(self, rng: np.random.Generator, count: int) -> Values:
        values = self.with_derived(self.draw_variables(rng, count))
        if not self.is_custom:
            return values
        own = {name: values[name] for name in self.own_variables}
        return values | own_model.prior_draws(self.graph, own, rng, count)

    def log_likelihood(self, values: Tensors, table: Table) -> Tensor:
        """The observed variable's ``logp``, for the rows of any table."""
        family, parameters = self.distribution(values, table)
        if self.approximation is not None:
            return self.approximation.logp(table, parameters)
        return pm.logp(family.dist(*parameters), table.values)

    def pointwise(self, draws: Values, table: Table) -> np.ndarray:
        builder = self
        if self.approximation is not None:
            builder = self.with_approximation(
                self.approximation.valid_for(self.parameter_draws(draws))
            )
        return self.over_draws(lambda values: builder.log_likelihood(values, table), draws)

    def over_draws(self, function: Callable[[Tensors], Tensor], draws: Values) -> np.ndarray:
        """Build a graph of one set of parameters, and run it on every draw."""
        return self.for_draws(function, {k: draws[k].shape[1:] for k in self.parameters})(draws)

    def for_draws(
        self, function: Callable[[Tensors], Tensor], shapes: Mapping[str, tuple[int, ...]]
    ) -> Callable[[Values], np.ndarray]:
        """The same as a function to keep, for parameters of these shapes."""
        inputs = {name: named_input(name, shape) for name, shape in shapes.items()}
        lowered = Function(inputs, {"result": function(inputs)})
        return lambda draws: lowered(draws)["result"]
