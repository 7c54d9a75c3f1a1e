"""The record of a model that the user wrote."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.exceptions import UndefinedMomentException
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.data.table import Table
from pymc_simplex.errors import DataError
from pymc_simplex.modelling import own_model
from pymc_simplex.modelling.builder import Builder
from pymc_simplex.modelling.distribution import ExactRV
from pymc_simplex.modelling.graph import ModelGraph
from pymc_simplex.modelling.hints import Proposals, Values
from pymc_simplex.modelling.record import Record, Rows

NAME = "custom"
_N_EXAMPLES = 3
_WITH_PYMC = "Use pm.set_data, and then pm.sample_posterior_predictive on Fit.to_arviz()."


def record_of(model: pm.Model, observed: str | None) -> Record:
    """The record of any model: a builder's, a builder's with additions, or the user's own."""
    own_model.check_supported(model)
    builder = Builder.of_model(model) if observed in (None, "x") else None
    return builder or CustomRecord(model, own_model.observed_among(model, observed))


class CustomRecord(Record):
    """All that it knows comes from the graph, and from the observed variable's distribution."""

    is_custom = has_own_density = True

    def __init__(self, model: pm.Model, observed: str | None) -> None:
        self.name, self.options = NAME, {}
        self.graph = graph = ModelGraph(model, observed)
        labels = own_model.Labels.of(graph, [*graph.free, *graph.deterministics], {})
        self.table, self._observed_dims = own_model.table_of(graph, labels)
        self.kind, self.observed_name = self.table.kind, observed or ""
        self.coords, self.variables = labels.coords, labels.variables
        self.derived_dims, self.latent = labels.derived_dims, labels.along(self._observed_dims[0])
        op = None if observed is None else graph.observed_rvs[observed].owner.op
        self._op = op if isinstance(op, ExactRV) else None
        if self._op is not None:
            self.clusters = self._op.clusters(self.table.parts)
            self.approximation = self._op.approximation(self.table, *self._example_parameters())
        self.multimodal = self.approximation is None
        self.governed = graph.governed
        self._scales = own_model.scales_of(graph)

    def _example_parameters(self) -> list[np.ndarray]:
        rng, values = np.random.default_rng(0), self.graph.initial_values
        moves = {k: rng.uniform(0.01, 0.1, (_N_EXAMPLES, *v.shape)) for k, v in values.items()}
        examples = self.parameter_draws({name: values[name] + moves[name] for name in values})
        # The axis of the examples must not be taken for one of another parameter's rows.
        cores = self._rv.owner.op.ndims_params
        n_axes = max(each.ndim - core for each, core in zip(examples, cores, strict=True))
        return [
            np.expand_dims(each, tuple(range(1, 1 + n_axes - (each.ndim - core))))
            for each, core in zip(examples, cores, strict=True)
        ]

    @property
    def observed_dims(self) -> tuple[str, ...]:
        return self._observed_dims

    @property
    def held_in_search(self) -> Sequence[str]:
        return self.graph.hyperparameters

    def scale_of(self, name: str) -> float:
        return self._scales.get(name, 1.0)

    def proposals(self, rng: np.random.Generator, count: int) -> Proposals | None:
        if self._op is None:
            return None
        return self._op.proposals(self.table, rng, count, *self._example_parameters())

    @property
    def _rv(self) -> Tensor:
        self.require_rows()
        return self.graph.observed_rvs[self.observed_name]

    def row_terms(self) -> Tensor:
        terms = super().row_terms()
        one_a_row = (
            terms.ndim == 1 and len(self.graph.data_of(self.observed_name)) == self.table.n_rows
        )
        return terms if one_a_row else terms.reshape((self.table.n_rows, -1)).sum(-1)

    def pointwise(self, draws: Values, table: Table) -> np.ndarray:
        terms = self.row_terms()[self.table.rows.get_indexer(table.rows)]
        return self.graph.function({"terms": terms})(draws)["terms"]

    def draw_prior(self, rng: np.random.Generator, count: int) -> Values:
        return own_model.prior_draws(self.graph, {}, rng, count)

    def _parameters(self, draws: Values, positions: np.ndarray | None) -> list[np.ndarray]:
        """Each has an axis for the draws, and one for the rows, of length one if they agree."""
        batch, found = self._rv.ndim - self._rv.owner.op.ndim_supp, []
        shape = self.graph.data_of(self.observed_name).shape[:batch]
        for each, n_core in zip(
            self.parameter_draws(draws), self._rv.owner.op.ndims_params, strict=True
        ):
            own, core = each.shape[1 : each.ndim - n_core], each.shape[each.ndim - n_core :]
            if np.prod(own) == 1:
                found.append(each.reshape(len(each), 1, *core))
                continue
            padded = each.reshape(len(each), *[1] * (batch - len(own)), *own, *core)
            by_row = np.broadcast_to(padded, (len(each), *shape, *core))
            found.append(
                by_row.reshape(len(each), -1, *core)[
                    :, slice(None) if positions is None else positions
                ]
            )
        return found

    def _positions(self, rows: Rows) -> np.ndarray:
        if rows.like_rows is None:
            raise DataError(f"A model of your own takes no new_data here. {_WITH_PYMC}")
        return rows.like_rows

    def draw(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        positions, free = self._positions(rows), {name: draws[name] for name in self.variables}
        count = len(next(iter(free.values())))
        if self._op is not None:
            parameters = self._parameters(draws, positions)
            if rows.totals is not None:
                parameters[0] = rows.totals
            return self._op.sample(rng, (count, rows.count), *parameters)
        if rows.totals is not None and (rows.totals != self.table.values[positions].sum(1)).any():
            raise DataError(f"The totals are part of this model, and cannot be set. {_WITH_PYMC}")
        # A fitted row that is asked for several times takes each from a table of its own.
        order = np.argsort(positions, kind="stable")
        turn = np.empty_like(positions)
        turn[order] = np.arange(len(order)) - np.searchsorted(positions[order], positions[order])
        turns = turn.max() + 1
        repeated = {name: np.repeat(value, turns, axis=0) for name, value in free.items()}
        (drawn,) = own_model.simulated(self.graph, [self._rv], repeated, rng, count * turns)
        return drawn.reshape(count, turns, *self.table.values.shape)[:, turn, positions]

    def mean(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        positions, shape = self._positions(rows), self.table.values.shape
        try:
            if self._op is not None:
                means = self._op.mean(*self._parameters(draws, positions))
                return np.broadcast_to(means, (len(means), rows.count, *shape[1:]))
            means = self.graph.mean_of(self._rv)(draws)["mean"]
        except UndefinedMomentException as error:
            raise ValueError(
                f"{error}, so {self.observed_name!r} has none. Summarise Fit.predict's draws in "
                "another way, such as by each category's share, or by quantiles."
            ) from None
        except NotImplementedError:
            raise ValueError(
                f"The mean of {self.observed_name!r} has no formula. Average Fit.predict's draws."
            ) from None
        means = means.reshape(len(means), *shape)[:, positions]
        return means / means.sum(-1, keepdims=True) if self.kind == "counts" else means

    def membership(self, draws: Values, table: Table) -> np.ndarray:
        op: Any = self._op
        shares = op.membership(self.graph.data_of(self.observed_name), *self.graph.parameters)
        shares = shares.reshape((self.table.n_rows, -1))[self.table.rows.get_indexer(table.rows)]
        return self.graph.function({"shares": shares})(draws)["shares"]

    def properties(self, draws: Values, n: int | None = None, average: bool = False) -> Any:
        if self._op is None:
            return super().properties(draws, n)
        parameters = self._parameters(draws, None)[self.kind == "counts" :]
        if not average and any(each.shape[1] > 1 for each in parameters):
            raise ValueError(
                "Each row has a distribution of its own in this model. Give one row's parameters "
                "to pms.properties."
            )
        try:
            return self._op.properties(self.table.parts, n, *(each.mean(1) for each in parameters))
        except NotImplementedError:
            return super().properties(draws, n)
