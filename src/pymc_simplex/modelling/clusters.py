"""The base of the models with free clusters: several copies of a model, mixed."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._arguments import whole
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import counted
from pymc_simplex.errors import DataError
from pymc_simplex.modelling import distribution, functions, partitions
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.linear_mixture import log_linear_mixture
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.record import CLUSTER, Rows
from pymc_simplex.modelling.rowwise import RowwiseBuilder, rough_proportions
from pymc_simplex.modelling.variable import Variable
from pymc_simplex.modelling.weight_regression import COEF

MAX_CLUSTERS = 20
MAX_PARAMETERS = 10_000
MAX_TERMS = 200_000_000  # This bounds the rows times the clusters' parameters.
MAX_ROWWISE_TERMS = 10_000_000  # The same for rows that take steps of their own on the tape.
OFFSET = "cluster_offset"

FACTOR_PRIOR = Prior.of("Gamma", 2, 2)
"""Of a cluster's precision over the typical one. Its light tail keeps a cluster from shrinking
onto a few rows, while a wide cluster costs little."""

# Under a flat prior a spare cluster gets almost no weight, and no data hold its other parameters.
_WEIGHT_SHAPE = 2.0
_MAX_SAMPLED_ROWS = 500
_SMOOTHING = 0.01  # A start gives this share of each row to the other clusters.
# Only one start in this many is made here, since ``restarts`` from the best partitions find more
# modes than further fresh starts do.
_STARTS_DIVISOR = 3


class ClusterBuilder(RowwiseBuilder):
    """Each cluster is the model ``single``, with a location and a spread of its own. The slopes of
    a ``formula``, and those for the ``precision``, are common to all clusters.

    A subclass that names ``single`` is what that model becomes under ``clusters=``.
    """

    single: ClassVar[type[RowwiseBuilder]]
    cluster_parameters: ClassVar[tuple[str, ...]]
    """Those parameters of ``single`` that each cluster has for itself."""

    regression_parameters: ClassVar[tuple[str, ...]]
    """The same where a formula sets the location."""

    multimodal = has_free_clusters = True
    rows_each = 8
    """The rows that a cluster needs, on average, for one left out to make little difference."""

    known_partition: np.ndarray | None = None
    """Labels of the ``sampled_rows`` from an earlier fit, with as many clusters or one fewer."""

    def __init_subclass__(cls) -> None:
        if "single" in vars(cls):
            cls.single.with_clusters = cls
            cls.name, cls.kind = cls.single.name, cls.single.kind
            cls.takes_gaps = cls.single.takes_gaps
            cls.multiplies_shapes = cls.single.multiplies_shapes
            cls.has_spread_per_part = cls.single.has_spread_per_part

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
        clusters: Any = None,
        weights: str | None = None,
    ) -> None:
        if isinstance(clusters, str):
            raise ValueError(
                f'clusters must be a number, or in pms.fit clusters="auto", not {clusters!r}.'
            )
        count = whole("clusters", clusters, 1, MAX_CLUSTERS)
        self.clusters = [str(k + 1) for k in range(count)]
        formulas = {"formula": formula, "precision": precision}
        self._single = self.single(table, None, origin, **formulas)
        self._check_size(table, count)
        super().__init__(table, priors, origin, weights=weights, clusters=count, **formulas)
        own = (OFFSET, *self.regression_parameters) if self.regression else self.cluster_parameters
        self.parameters = ("weights", *own, *self.parameters)
        self.derived_dims = {**self.derived_dims, OFFSET: (CLUSTER, "part")}

    def _check_size(self, table: Table, count: int) -> None:
        size = count * self.parameters_each(table.n_parts)
        if size > MAX_PARAMETERS:
            raise DataError(
                f"{count} clusters of {table.n_parts} parts would have {size:,} parameters, and "
                f"the limit is {MAX_PARAMETERS:,}. Take fewer clusters, or pool some parts."
            )
        is_plain = table.kind == "proportions" and not self._single.regression
        rowwise = int((~table.complete).sum()) if is_plain else table.n_rows
        for rows, limit in ((table.n_rows, MAX_TERMS), (rowwise, MAX_ROWWISE_TERMS)):
            if rows * size > limit:
                raise DataError(
                    f"{rows:,} such rows are too many for {count} clusters of {table.n_parts} "
                    f"parts: {limit // size:,} would fit. Sample the rows, or pool parts."
                )

    # What a family states.

    @abstractmethod
    def parameters_each(self, n_parts: int) -> int:
        """The number of one cluster's free parameters, its weight aside."""

    @abstractmethod
    def variables_for(self, memberships: np.ndarray) -> Values:
        """The family's variables, from the moments of the ``sampled_rows`` in each cluster."""

    @abstractmethod
    def spread_of(self, values: Values) -> np.ndarray:
        """Each cluster's least standard deviation, relative to that of the differences between
        nearest rows. Near zero, the cluster has collapsed."""

    def natural_form(self, values: Tensors, x: Tensor) -> tuple[Tensor, Tensor, Tensor] | None:
        """For an exponential family: the statistics of complete rows, each cluster's coefficients
        of them, and the part of a row's log-density that is common to all. The first statistic is
        one."""
        return None

    # Variables.

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        return super().extra_coords() | {CLUSTER: self.clusters}

    def declare(self) -> list[Variable]:
        prior = Prior.of("Dirichlet", np.full(len(self.clusters), _WEIGHT_SHAPE))
        return [Variable("weights", prior, "simplex", (CLUSTER,)), *super().declare()]

    @property
    def log_spread(self) -> float:
        return self._single.log_spread

    @property
    def n_estimated(self) -> int:
        spreads = self.parameters_each(self.table.n_parts) * len(self.clusters)
        shared = (each for each in RowwiseBuilder.declare(self))
        return spreads + len(self.clusters) - 1 + sum(self.variables[v.name].n_free for v in shared)

    def derive_regressions(self, values: Tensors, logs: Tensor) -> Tensors:
        """``logs`` are the clusters' log-locations. Their unweighted mean sets the intercept, and
        ``OFFSET`` is each cluster's difference from that."""
        derived = self.weighting.derive(values) if self.weighting else {}
        if self.regression:
            centred = logs - logs.sum(-1)[..., None] / self.table.n_parts
            average = centred.sum(-2) / len(self.clusters)
            derived[OFFSET] = centred - average[..., None, :]
            derived |= self.regression.derive(values, average)
        return derived

    def invert_regressions(self, parameters: Values) -> tuple[Values, np.ndarray | None]:
        """The inverse: their variables, and under a formula the clusters' log-locations."""
        values = self.weighting.invert(parameters) if self.weighting else {}
        if not self.regression:
            return values, None
        variables, log_average = self.regression.invert(parameters)
        return values | variables, log_average + parameters[OFFSET]

    # Densities.

    @property
    def component(self) -> Any:
        """The builder of one cluster. It sees any offset that this one's regression was given."""
        return self._single._replaced(regression=self.regression)

    def of_cluster(self, values: dict[str, Any], k: int) -> dict[str, Any]:
        """One cluster's parameters, as the ``component`` takes them. Draws are allowed."""
        shared = self.regression.parameters if self.regression else ()
        own = self.regression_parameters if self.regression else self.cluster_parameters
        found = {name: values[name] for name in (*shared, *["presence"] * self.has_absent)}
        for name in own:
            found[name] = values[name][(..., k, *[slice(None)] * (len(self.dims_of(name)) - 1))]
        if self.regression:
            is_intercept = np.eye(len(self.coords["term"]), 1)
            found["coef"] = found["coef"] + values[OFFSET][..., k, None, :] * is_intercept
        return found

    def row_weights(self, values: Tensors, rows: Rows | Table) -> Tensor:
        """(..., rows or 1, clusters)."""
        if self.weighting is None:
            return values["weights"][..., None, :]
        return self.weighting.row_weights(values["weights"], values, self.covariates_for(rows))

    def complete_terms(self, values: Tensors, table: Table, x: Tensor) -> Tensor:
        """The log-density of the complete rows ``x`` in each cluster: (rows, clusters)."""
        if not self.regression and (form := self.natural_form(values, x)):
            statistics, coefficients, common = form
            return pt.matmul(statistics, coefficients.mT) + common[:, None]
        each = (self.of_cluster(values, k) for k in range(len(self.clusters)))
        return functions.stack([pm.logp(self.component._dist(own, table), x) for own in each])

    def _gap_terms(self, values: Tensors, table: Table, *fineness: int) -> Tensor:
        each = (self.of_cluster(values, k) for k in range(len(self.clusters)))
        density = self.component.log_density_with_gaps
        return functions.stack([density(own, table, *fineness) for own in each])

    def _mixed(self, values: Tensors, table: Table, terms: Tensor) -> Tensor:
        return functions.log_mix(self.row_weights(values, table), terms)

    def _complete_density(self, values: Tensors, table: Table, x: Tensor) -> Tensor:
        form = None if self.regression else self.natural_form(values, x)
        if form is None:
            return self._mixed(values, table, self.complete_terms(values, table, x))
        statistics, coefficients, common = form
        log_weights = pt.log(values["weights"])[:, None]
        coefficients = pt.concatenate([coefficients[:, :1] + log_weights, coefficients[:, 1:]], 1)
        if self.weighting is None:
            return log_linear_mixture(statistics, coefficients) + common
        # The log-weights are linear too, but for their normaliser.
        columns, slopes = self.weighting.columns(self.covariates_for(table)), values[COEF].T
        joint = log_linear_mixture(
            pt.concatenate([statistics, columns], 1), pt.concatenate([coefficients, slopes], 1)
        )
        design = np.column_stack([np.ones(len(columns)), columns])
        return joint - log_linear_mixture(design, pt.concatenate([log_weights, slopes], 1)) + common

    def has_distribution(self, table: Table) -> bool:
        return False

    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        raise NotImplementedError("A mixture of free clusters is a TableRV.")

    def table_logp(self, x: Tensor, *parameters: Tensor) -> Tensor:
        table, values = self.table, self.named(parameters)
        if self.has_gaps(table):
            return super().table_logp(x, *parameters)
        if self.kind == "counts":
            inside = distribution.are_counts(x, table.values.sum(-1))
        else:
            inside = distribution.on_simplex(x) & pt.all(x > 0, axis=-1)
        x = pt.switch(inside[..., None], x, table.values)
        return pt.switch(inside, self._complete_density(values, table, x), -np.inf)

    def log_density_with_gaps(self, values: Tensors, table: Table, *fineness: int) -> Tensor:
        complete, pieces = table.complete, []
        if complete.any():
            rows = table.take(complete)
            pieces.append(self._complete_density(values, rows, pt.as_tensor(rows.values)))
        if not complete.all():
            rows = table.take(~complete)
            pieces.append(self._mixed(values, rows, self._gap_terms(values, rows, *fineness)))
        return functions.in_row_order(pieces, ~complete)

    def memberships(self, values: Tensors, table: Table) -> Tensor:
        complete, pieces = table.complete, []
        if complete.any():
            rows = table.take(complete)
            pieces.append(self.complete_terms(values, rows, pt.as_tensor(rows.values)))
        if not complete.all():
            pieces.append(self._gap_terms(values, table.take(~complete)))
        terms = functions.in_row_order(pieces, ~complete, axis=0)
        return functions.softmax(pt.log(self.row_weights(values, table)) + terms)

    # Simulation.

    def cluster_weights(self, draws: Values, rows: Rows) -> np.ndarray:
        return computed(self.row_weights, {k: draws[k] for k in self.parameters}, rows=rows)

    def _from_clusters(
        self, rng: np.random.Generator, probabilities: np.ndarray, draw: Any
    ) -> np.ndarray:
        """Each row from ``draw(k)``, for a cluster k that is picked by these probabilities."""
        edges = np.cumsum(probabilities, -1)
        picked = (rng.random((*edges.shape[:-1], 1)) * edges[..., -1:] >= edges[..., :-1]).sum(-1)
        result = draw(0)
        for k in range(1, len(self.clusters)):
            result = np.where((picked == k)[..., None], draw(k), result)
        return result

    def draw_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, present: np.ndarray | None
    ) -> np.ndarray:
        weights, draw = self.cluster_weights(draws, rows), self.component.draw_proportions
        weights = np.broadcast_to(weights, (len(weights), rows.count, len(self.clusters)))
        return self._from_clusters(
            rng, weights, lambda k: draw(self.of_cluster(draws, k), rows, rng, present)
        )

    def mean_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, presence: np.ndarray | None
    ) -> np.ndarray:
        seed = rng.integers(2**63)  # A new group has the same effect in every cluster.

        def mean(own: Values) -> np.ndarray:
            return self.component.mean_proportions(own, rows, np.random.default_rng(seed), presence)

        return self._over_clusters(mean, draws, rows)

    def gamma_shapes(self, draws: Values, rows: Rows) -> np.ndarray:
        return self._over_clusters(lambda own: self.component.gamma_shapes(own, rows), draws, rows)

    def _over_clusters(
        self, function: Callable[[Values], np.ndarray], draws: Values, rows: Rows
    ) -> np.ndarray:
        """The weighted mean of a function of each cluster's parameters."""
        weights = self.cluster_weights(draws, rows)
        total: Any = sum(
            weights[..., k, None] * function(self.of_cluster(draws, k))
            for k in range(len(self.clusters))
        )
        return total

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        draw = self.component.draw_unseen
        return self._from_clusters(
            rng,
            self.membership(draws, table),
            lambda k: draw(self.of_cluster(draws, k), table, rng),
        )

    # The search for modes.

    @cached_property
    def sampled_rows(self) -> Table:
        return _sample_of(self.table)

    def sampled_memberships(self) -> Callable[[Values], np.ndarray]:
        shapes = {name: self.shape_of(self.dims_of(name)) for name in self.parameters}
        return self.for_draws(lambda values: self.memberships(values, self.sampled_rows), shapes)

    @cached_property
    def rough_rows(self) -> np.ndarray:
        """Positive proportions of the ``sampled_rows``, less what a formula explains of them."""
        rows = self.sampled_rows
        logs = np.log(rough_proportions(rows))
        if self.regression:
            design = self.regression.standardised_design(self.covariates_for(rows))[:, 1:]
            logs = logs - design @ self.regression.start(rows, logs)["slope"]
        return np.exp(logs) / np.exp(logs).sum(1, keepdims=True)

    @cached_property
    def prior_table(self) -> Table:
        """The rows that set the scales of the default priors."""
        return _sample_of(self.origin)

    @cached_property
    def prior_rows(self) -> np.ndarray:
        return rough_proportions(self.prior_table)

    @cached_property
    def _views(self) -> list[np.ndarray]:
        return partitions.views_of(self.rough_rows)

    def _view(self, rng: np.random.Generator) -> np.ndarray:
        return self._views[rng.integers(len(self._views))]

    @property
    def held_in_search(self) -> list[str]:
        groups = self.regression.group_variables if self.regression else []
        return [*super().held_in_search, *groups]

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        n_clusters, distinct = len(self.clusters), len(np.unique(self.sampled_rows.values, axis=0))
        if distinct < 2 * n_clusters:
            raise DataError(
                f"{n_clusters} clusters need at least {2 * n_clusters} distinct rows, and the "
                f"table has {distinct}. Take fewer clusters."
            )
        count, known = -(-count // _STARTS_DIVISOR), self.known_partition
        found = [partitions.k_means(rng, self._view(rng), n_clusters) for _ in range(count)]
        if known is not None and known.max() == n_clusters - 1:
            found[0] = known
        elif known is not None:
            found[::2] = [
                partitions.split(rng, self._view(rng), known, n_clusters - 1) for _ in found[::2]
            ]
        return self._starts_from(found)

    def restarts(self, rng: np.random.Generator, memberships: np.ndarray) -> list[Values]:
        return self._starts_from([partitions.moved(rng, self._view(rng), r) for r in memberships])

    def _starts_from(self, found: Sequence[np.ndarray]) -> list[Values]:
        shared, count = self.shared_start(rough_proportions(self.table)), len(self.clusters)
        each = ((1 - _SMOOTHING) * np.eye(count)[at] + _SMOOTHING / count for at in found)
        return [shared | {"weights": r.mean(0)} | self.variables_for(r) for r in each]

    def no_maximum(self, values: Values) -> str | None:
        """The likelihood grows without bound as a cluster shrinks onto a few rows, or onto ties."""
        if self.kind == "counts" or self.spread_of(values).min() > 0.01:
            return None
        return (
            f"At every start, one of the {counted(len(self.clusters), 'cluster')} shrank onto a "
            "few rows. Take fewer clusters."
        )


def _sample_of(table: Table) -> Table:
    """Starts and labels need only be rough, so they rest on a fixed sample of a large table."""
    chosen = np.random.default_rng(0).permutation(table.n_rows)[:_MAX_SAMPLED_ROWS]
    return table.take(np.sort(chosen))
