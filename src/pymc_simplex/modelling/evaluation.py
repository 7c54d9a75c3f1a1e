"""The observed distribution of any model, for any rows and draws.

Other rows are other values of the model's ``pm.Data``. Nothing here knows a family: it substitutes
into the graph, and asks the distribution's rules.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.exceptions import UndefinedMomentException
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import Function, named_input
from pymc_simplex.distributions import gaps, rules
from pymc_simplex.distributions.approximation import ScoresRows
from pymc_simplex.distributions.base import ExactRV
from pymc_simplex.distributions.law import Law, is_plain
from pymc_simplex.errors import DataError
from pymc_simplex.modelling.draws import n_draws
from pymc_simplex.modelling.graph import simulated
from pymc_simplex.modelling.handwritten import new_rows
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.modelling.terms.random_effects import RandomEffect, Unseen, padded
from pymc_simplex.tables.table import Table

if TYPE_CHECKING:
    from pymc_simplex.modelling.record import Record


class Evaluator:
    """Its methods take draws, and give (draws, rows, ...). An axis for the rows has length one
    where they agree. Graphs are made once, so it may be called for many blocks of draws.

    Attributes
    ----------
    inputs, givens
        As in ``ModelGraph``. A family's parameters are inputs too, so stated ones stay exact.
    unseen
        The terms in which some rows have groups, times or places that were not fitted.
    """

    def __init__(self, record: "Record", rows: Rows | Table) -> None:
        self.record = record
        self.table = rows if isinstance(rows, Table) else None
        self.rows = rows if isinstance(rows, Rows) else _rows_of(record, rows)
        graph = self._graph = record.graph
        self.inputs = dict(graph.inputs)
        self.givens = dict(graph.givens)
        self.unseen: dict[RandomEffect, Unseen] = {}
        self._functions: dict[Any, Function] = {}
        # A hand-written model need not hold its rows as data, so the fitted ones are picked out.
        self._picked = self.rows.like_rows if record.spec is None else None
        self._data = {graph.data[k]: v for k, v in self._row_data().items() if k in graph.data}
        self.givens |= self._data
        for name in (*record.parameters, *record.latent) if record.spec is not None else ():
            if name in graph.deterministics and name not in record.added:
                self._as_input(name, graph.named[name], record.shape_of(record.dims_of(name)))
        for term in record.spec.effects if record.spec is not None else ():
            self._allow_unseen(term)

    def _row_data(self) -> Values:
        if self.record.spec is not None:
            return self.record.spec.data_for(self.rows)
        if self._picked is not None or self.rows.are_average:
            return {}
        return new_rows.data_for(self._graph, self.record.table, self.rows)

    def _as_input(self, name: str, expression: Variable, shape: tuple[int, ...]) -> None:
        self.inputs[name] = self.givens[expression] = named_input(name, shape)

    def result_of(self, data_name: str) -> Tensor | None:
        """What the observed distribution makes of one of the ``pm.Data`` first."""
        data = self._graph.data.get(data_name)
        reached = ancestors(self._graph.parameters)
        return next((each for each in reached if each.owner and data in each.owner.inputs), None)

    def _allow_unseen(self, term: RandomEffect) -> None:
        if term.index_name not in self._graph.data:
            return
        unseen = None if self.rows.are_average else term.unseen(self.rows.frame)
        if unseen is None and not self.rows.are_average:
            return
        if (by_row := self.result_of(term.index_name)) is None:
            return
        shape = (self.rows.count, *self.record.declared[term.offset].shape[1:])
        # PyTensor 3 multiplies a matrix by a vector as by a column.
        if unseen is None:
            self.givens[by_row] = padded(np.zeros(shape), by_row.ndim)
        else:
            self.unseen[term] = unseen
            self.inputs[term.index_name] = named_input(term.index_name, shape)
            self.givens[by_row] = padded(self.inputs[term.index_name], by_row.ndim)

    def with_unseen(self, draws: Values, rng: np.random.Generator | None) -> Values:
        """With each row's effect, under the name of the term's index. Unseen ones are drawn."""
        found = dict(draws)
        for term, unseen in self.unseen.items():
            if term.index_name in draws:
                continue
            assert rng is not None, "Unseen effects are random."
            if not {term.sd, term.effect} <= draws.keys():
                raise DataError(f"{term.sd!r} was set by hand, so no new group can be drawn.")
            noise = unseen.noise(rng, draws, draws[term.effect].shape[2:])
            found[term.index_name] = unseen.means(draws) + term.scaled(noise, draws[term.sd])
        return found

    def function(self, outputs: Mapping[str, Variable]) -> Function:
        return Function(self.inputs, outputs, self.givens, self._graph.check_bounds)

    def _evaluated(self, key: Any, graphs: Callable[[], list[Any]], draws: Values) -> list[Any]:
        if key not in self._functions:
            self._functions[key] = self.function({str(i): x for i, x in enumerate(graphs())})
        return list(self._functions[key](draws).values())

    @cached_property
    def law(self) -> Law:
        """With the gaps of the rows, if they are a table."""
        law = Law.of(self._graph.response)
        fitted = self.record.table
        is_new = self.record.spec is None and self._picked is None
        if is_new and self.rows.totals is not None and law.op.ndims_params[0] == 0:
            law = replace(law, parameters=(pt.as_tensor(self.rows.totals), *law.parameters[1:]))
        if self.table is None or self._picked is not None:
            return law
        return gaps.seen_as(law, self.table, fitted)

    @cached_property
    def _new_law(self) -> Law:
        return rules.for_new_rows(self.law.op, *self.law.parameters)

    def has_rule(self, rule: Any) -> bool:
        return is_plain(self._graph.response.owner.op) and rules.is_registered(
            rule, self._new_law.op
        )

    def parameters(self, draws: Values) -> tuple[Any, list[np.ndarray]]:
        """The distribution's operation and its parameters, as the rules on draws take them."""
        return self._new_law.op, self._parameters(self._new_law, draws)

    def applied(self, rule: Any, draws: Values, *arguments: Any) -> Any:
        """One of the rules on draws."""
        if not self.has_rule(rule):
            raise NotImplementedError
        op, parameters = self.parameters(draws)
        return rule(op, *arguments, *parameters)

    def _parameters(self, law: Law, draws: Values) -> list[np.ndarray]:
        arrays = self._evaluated(law.parameters, lambda: list(law.parameters), draws)
        rv = self._graph.response
        found = []
        n_batch = rv.ndim - rv.owner.op.ndim_supp
        for each, tensor, n_core in zip(arrays, law.parameters, law.op.ndims_params, strict=True):
            own = each.shape[1 : each.ndim - n_core]
            core = each.shape[each.ndim - n_core :]
            if n_batch > 1 and np.prod(own) > 1:
                each = each.reshape(len(each), *[1] * (n_batch - len(own)), *own, *core)
                each = np.broadcast_to(each, (len(each), *self._shape[:n_batch], *core))
            each = each.reshape(len(each), -1, *core)
            if self._picked is not None and each.shape[1] > 1:
                each = each[:, self._picked]
            found.append(each.astype(np.int64) if tensor.dtype.startswith("int") else each)
        return found

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """Of the observed variable, as it is evaluated."""
        fitted = self._graph.data_of(self.record.observed_name).shape
        is_whole = self.record.spec is None and (self._picked is not None or self.rows.are_average)
        return fitted if is_whole else (self.rows.count, *fitted[1:])

    def pointwise(self, draws: Values) -> np.ndarray:
        """The log-likelihood, with any latent values of a row integrated out."""
        if self.table is not None and self.has_rule(rules.pointwise):
            return self.applied(rules.pointwise, draws, self.table.values)
        approximation = self.record.approximation
        if self.table is not None and isinstance(approximation, ScoresRows):
            return approximation.pointwise(self.table, self.parameters(draws)[1])
        return self._evaluated("terms", lambda: [self.row_terms(draws)], draws)[0]

    def row_terms(self, draws: Values) -> Tensor:
        """The graph of the same, for draws like these."""
        record = self.record
        table = self.table
        assert table is not None
        if self._picked is not None:
            return record.row_terms()[self._picked]
        if record.approximation is not None:
            given = self.law.parameters
            parameters = partial(self._evaluated, given, lambda: list(given), draws)
            return record.approximation.valid_for(parameters).logp(table, given)
        value = table.values.reshape(self._shape)
        if is_plain(self._graph.response.owner.op):
            terms = self.law.logp(value)
        else:
            self.givens[self._graph.stand_in] = value
            terms = self._graph.terms[record.observed_name]
        return terms if terms.ndim == 1 else terms.reshape((table.n_rows, -1)).sum(-1)

    def draw(
        self, draws: Values, rng: np.random.Generator, picks: np.ndarray | None = None
    ) -> np.ndarray:
        """With ``picks``, (draws, rows), each row of each table takes the draw at that position."""
        draws = self.with_unseen(draws, rng)
        op = self._graph.response.owner.op
        if not (isinstance(op, ExactRV) or rules.is_registered(rules.draw, op)):
            tables = self._drawn_by_pymc(draws, rng)
            return tables if picks is None else _picked(tables, picks)
        law = self._new_law
        parameters = self._parameters(law, draws)
        if picks is not None:
            parameters = [_picked(each, picks) for each in parameters]
        if self._picked is not None and self.rows.totals is not None:
            if law.op.ndims_params[0] == 0:
                parameters[0] = self.rows.totals
            else:
                self._require_fitted_totals()
        return rules.draw(law.op, rng, (len(parameters[-1]), self.rows.count), *parameters)

    def _require_fitted_totals(self) -> None:
        fitted = self.record.table.values[self._picked].sum(1)
        if self.rows.totals is not None and (self.rows.totals != fitted).any():
            raise DataError("The totals are part of this model. Give other ones with new_data=.")

    def _variable(self) -> Tensor:
        rv = self._graph.response
        if self._picked is not None:
            return rv
        size = self._shape[: rv.ndim - rv.owner.op.ndim_supp]
        return self.law.variable(size) if is_plain(rv.owner.op) else change_dist_size(rv, size)

    def _drawn_by_pymc(self, draws: Values, rng: np.random.Generator) -> np.ndarray:
        given = {name: draws[name] for name in self.inputs}
        count = n_draws(given)
        row = self.record.table.values.shape[1:]
        changed = {k: v for k, v in self.givens.items() if v is not self._graph.givens.get(k)}
        how = {"inputs": self.inputs, "givens": changed}
        if self._picked is None:
            (drawn,) = simulated(self._graph, [self._variable()], given, rng, count, **how)
            return drawn.reshape(count, self.rows.count, *row)
        self._require_fitted_totals()
        # A fitted row that is asked for several times takes each from a table of its own.
        positions = self._picked
        order = np.argsort(self._picked, kind="stable")
        turn = np.empty_like(positions)
        turn[order] = np.arange(len(order)) - np.searchsorted(positions[order], positions[order])
        turns = turn.max() + 1
        repeated = {name: np.repeat(value, turns, axis=0) for name, value in given.items()}
        (drawn,) = simulated(self._graph, [self._variable()], repeated, rng, count * turns)
        return drawn.reshape(count, turns, -1, *row)[:, turn, positions]

    def mean(self, draws: Values, rng: np.random.Generator | None = None) -> np.ndarray:
        """The expected proportions of every row. ``rng`` draws any unseen effects."""
        draws = self.with_unseen(draws, rng)
        name = self.record.observed_name
        try:
            if self.has_rule(rules.mean):
                means = self.applied(rules.mean, draws)
            else:
                means = self._mean_by_pymc(draws)
        except UndefinedMomentException as error:
            raise ValueError(
                f"{error}, so {name!r} has none. Summarise Fit.predict's draws in another way, "
                "such as by each category's share, or by quantiles."
            ) from None
        except NotImplementedError:
            message = f"The mean of {name!r} has no formula. Average Fit.predict's draws."
            raise ValueError(message) from None
        return np.broadcast_to(means, (len(means), self.rows.count, *means.shape[2:]))

    def _mean_by_pymc(self, draws: Values) -> np.ndarray:
        if "mean" not in self._functions:
            self._functions["mean"] = self._graph.mean_of(
                self._variable(), self.inputs, self.givens
            )
        means = self._functions["mean"](draws)["mean"]
        means = means.reshape(len(means), -1, *self.record.table.values.shape[1:])
        means = means if self._picked is None else means[:, self._picked]
        return means / means.sum(-1, keepdims=True) if self.record.kind == "counts" else means

    def membership(self, draws: Values, rng: np.random.Generator | None = None) -> np.ndarray:
        """Each row's probability of each cluster."""

        def graphs() -> list[Tensor]:
            law = self.law
            pairs = zip(law.parameters, law.op.ndims_params, strict=True)
            parameters = [_by_row(each, n_core, self._shape[:-1]) for each, n_core in pairs]
            table = self.table if self._picked is None else self.record.table
            assert table is not None, "That needs the rows' values."
            rows = rules.Observed(table.values, table.limits)
            shares = rules.membership(law.op, rows, *parameters)
            return [shares if self._picked is None else shares[self._picked]]

        return self._evaluated("membership", graphs, self.with_unseen(draws, rng))[0]

    def draw_unseen(self, draws: Values, rng: np.random.Generator) -> np.ndarray:
        """As ``rules.draw_unseen``."""
        table = self.table
        op = self._graph.response.owner.op
        if not rules.is_registered(rules.draw_unseen, op):
            message = f"The model {self.record.name!r} gives no draws of a row's latent values."
            raise ValueError(message)
        assert table is not None
        parameters = self._parameters(self.law, draws)
        memberships = np.ones((len(parameters[0]), table.n_rows, 1))
        if len(self.record.clusters) > 1:
            memberships = self.membership(draws)
        rows = rules.Observed(table.values, table.limits)
        return rules.draw_unseen(self.law.op, rng, rows, memberships, *parameters)


def _rows_of(record: "Record", table: Table) -> Rows:
    """A hand-written model's table has covariates only if its rows are new."""
    is_picked = record.spec is None and table.covariates is None
    positions = record.table.rows.get_indexer(table.rows) if is_picked else None
    return replace(Rows.like(table), like_rows=positions)


def _picked(array: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """From an array of (draws or 1, rows or 1, ...)."""
    return array[picks % len(array), np.arange(array.shape[1])]


def _by_row(parameter: Tensor, n_core: int, batch: tuple[int, ...]) -> Tensor:
    """With one axis for the rows, where the observed variable has several."""
    if len(batch) < 2 or parameter.ndim == n_core:
        return parameter
    core = tuple(parameter.shape)[parameter.ndim - n_core :]
    return pt.broadcast_to(parameter, (*batch, *core)).reshape((-1, *core))
