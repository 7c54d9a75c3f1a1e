"""The builder that all Dirichlet mixtures share, for proportions and for counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex.backend.evaluation import computed, unpack
from pymc_simplex.data.table import Cell, Table
from pymc_simplex.errors import DataError
from pymc_simplex.families.flexible import forms
from pymc_simplex.families.flexible import mixture as core
from pymc_simplex.families.flexible.density import cluster_probabilities, log_density
from pymc_simplex.families.flexible.distributions import distribution_of, properties_of
from pymc_simplex.families.flexible.gaps import gap_terms
from pymc_simplex.families.flexible.mixture import Family, Mixture
from pymc_simplex.families.flexible.properties import FlexibleProperties
from pymc_simplex.families.flexible.starts import propose
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.censored_gammas import draw_hidden
from pymc_simplex.modelling.gammas import dirichlet_draws
from pymc_simplex.modelling.hints import Coordinates, Tensors, Values
from pymc_simplex.modelling.record import Rows
from pymc_simplex.modelling.rowwise import RowwiseBuilder, rough_proportions
from pymc_simplex.modelling.variable import Variable

_PINNED = 1.15  # A prior whose quartiles are within this ratio all but fixes its variable.
MAX_CLUSTERS = 500
MAX_TERMS = 20_000_000  # This bounds rows times clusters.
# This bounds the same for rows that are evaluated one by one: counts, gaps or a formula.
MAX_ROWWISE_TERMS = 2_000_000


class FlexibleBuilder(RowwiseBuilder):
    family: ClassVar[Family]
    independent = False
    multiplies_shapes = True

    def __init_subclass__(cls) -> None:
        cls.takes_gaps = cls.kind == "proportions"
        cls.multimodal = cls.family.order > 0

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
        weights: str | None = None,
        **options: Any,
    ) -> None:
        order, extended = self.family.order, self.family.extended
        formulas = {"formula": formula, "precision": precision, "weights": weights}
        self._check_size(table, any(each is not None for each in formulas.values()))
        self.clusters = self.family.cluster_labels(table.parts)
        kind = forms.SharesAndTotals if extended else forms.MeanAndPrecision
        self.form = kind(self.family, table.n_parts)
        self._direct = forms.Direct(self.family, table.n_parts).declare()
        self._states_direct = self._choose_form(set(priors or ()))
        self.weights_dim = "cluster" if order == 2 and not self.independent else "part"
        super().__init__(table, priors, origin, **formulas, **options)
        first, last = self.form.row_parameters if self.regression else ("alpha", "tau")
        self._own: tuple[str, ...] = (first, "p", last) if order else (first,)
        self.parameters = self._own + self.parameters
        self.derived_dims = {**self.derived_dims, **forms.FORM_DIMS, "p": ("part", "other_part")}
        self.derived_dims["tau"] = ("part",) if extended else ()

    def _check_size(self, table: Table, has_formula: bool) -> None:
        count = [1, table.n_parts, table.n_parts * (table.n_parts + 1) // 2][self.family.order]
        if count > MAX_CLUSTERS:
            raise DataError(
                f"The model {self.name!r} would have {count} clusters for {table.n_parts} parts, "
                f"and the limit is {MAX_CLUSTERS}. Keep at most 31 parts (largest=30 pools the "
                "rest), or use a model with one cluster a part, such as 'efd' or 'efdm'."
            )
        plain = table.kind == "proportions" and not has_formula
        rowwise = (~table.complete).sum() if plain else table.n_rows
        width = max(count, table.n_parts)
        for rows, limit in ((table.n_rows, MAX_TERMS), (rowwise, MAX_ROWWISE_TERMS)):
            if rows * width > limit:
                raise DataError(
                    f"{rows:,} such rows of {table.n_parts} parts are too many for the model "
                    f"{self.name!r}: {limit // width:,} would fit. Sample the rows, or pool parts."
                )

    def _choose_form(self, stated: set[str]) -> bool:
        direct = {variable.name for variable in self._direct}
        usual = {variable.name for variable in self.form.declare()}
        if stated & direct and stated & usual:
            raise ValueError(
                f"Priors on {sorted(stated & direct)} and on {sorted(stated & usual)} describe the "
                f"same parameters in two ways. Choose among {sorted(direct)} or {sorted(usual)}."
            )
        return bool(stated & direct)

    def properties(
        self, draws: Values, n: int | None = None, average: bool = False
    ) -> FlexibleProperties:
        parameters = map(draws.get, ("alpha", "p", "tau"))
        return properties_of(self.family, self.kind == "counts", self.table.parts, n, *parameters)

    def extra_coords(self) -> dict[str, Sequence[Any]]:
        double = {"other_part": list(self.table.parts), "cluster": self.clusters}
        return super().extra_coords() | (double if self.family.order == 2 else {})

    def declare(self) -> list[Variable]:
        concentrations = self._direct if self._states_direct else self.form.declare()
        return [*concentrations, *self._declare_weights(), *super().declare()]

    def _declare_weights(self) -> list[Variable]:
        if self.family.order == 2 and not self.independent:
            return [Variable.shares("weights", "cluster", len(self.clusters))]
        name = "p_label" if self.independent else "p"
        return [Variable.shares(name, "part", self.table.n_parts)] if self.family.order else []

    def _derive_p(self, values: dict[str, Any]) -> dict[str, Any]:
        if self.independent:
            return {"p": values["p_label"][..., None] * values["p_label"][..., None, :]}
        if self.family.order < 2:
            return {}
        first, second = core.cluster_parts(self.table.n_parts)
        cluster = np.zeros((self.table.n_parts,) * 2, int)
        cluster[first, second] = cluster[second, first] = np.arange(len(first))
        return {"p": values["weights"][..., cluster] * (0.5 + 0.5 * np.eye(len(cluster)))}

    def derive(self, values: Tensors) -> Tensors:
        derived = self._derive_p(values)
        convert = self.form.variables if self._states_direct else self.form.concentrations
        derived |= convert(values | derived)
        if self.weighting:
            derived |= self.weighting.derive(values)
        if self.regression:
            average = (values | derived)[self.form.location]
            derived |= self.regression.derive(values, pt.log(average))
        return derived

    def invert(self, parameters: Values) -> Values:
        values = parameters | (self.weighting.invert(parameters) if self.weighting else {})
        if self.regression:
            variables, log_average = self.regression.invert(parameters)
            own = {name: values[name] for name in self._own}
            location = special.softmax(log_average)
            values |= variables | computed(self.form.for_rows, own, location, 1.0)
        if self.family.order == 2:
            values["weights"] = self.mixture(values).weights
            values["p_label"] = values["p"].sum(-1)
        return values | computed(self.form.variables, values)

    def coordinates(self) -> list[Coordinates]:
        """The sampler moves in log alpha and log tau, unless a prior has bounds of its own, or all
        but fixes tau's total: in log tau the posterior would then lie near a curved surface."""
        names = tuple(variable.name for variable in self.form.declare())
        if self._states_direct or not all(self.variables[name].fills_domain for name in names):
            return []
        if "tau_total" in self.given_priors:
            totals = self.priors["tau_total"].draw(np.random.default_rng(0), (1000,))
            quartiles = np.quantile(totals, [0.25, 0.75])
            if quartiles[1] < _PINNED * quartiles[0]:
                return []
        shapes = {variable.name: variable.shape for variable in self._direct}

        def forward(logs: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            direct = unpack(pt.exp(logs), shapes)
            values = self.form.variables(others | direct)
            return direct | values, logs.sum() + self.form.log_jacobian(values)

        def inverse(values: Values) -> np.ndarray:
            return np.log(np.hstack([values[name] for name in shapes]).clip(1e-12))

        return [Coordinates(names, sum(each.n_free for each in self._direct), forward, inverse)]

    @property
    def held_in_search(self) -> list[str]:
        """Group effects too: at a joint maximum they overfit, and make countless modes."""
        groups = self.regression.group_variables if self.regression else []
        return [*super().held_in_search, *groups]

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        rows = rough_proportions(self.table)
        proposed = zip(*propose(rng, self.family, rows, count), strict=True)
        alpha, weights, tau = map(np.array, proposed)
        values = {"alpha": alpha, "tau": tau if self.family.extended else tau.mean(-1)}
        values["p"] = values["weights"] = weights
        if self.independent:
            raises = np.eye(alpha.shape[1])[np.array(core.cluster_parts(alpha.shape[1]))].sum(0)
            values["p_label"] = weights @ raises / 2
        values |= self._derive_p(values)
        values |= computed(self.form.variables, values)
        shared = self.shared_start(rows)
        return [shared | {k: v[i] for k, v in values.items()} for i in range(len(alpha))]

    def mixture(self, values: dict[str, Any]) -> Mixture:
        parameters = (values.get(name) for name in ("alpha", "p", "tau"))
        return self.family.mixture(self.table.n_parts, *parameters)

    def row_values(
        self, values: Tensors, rows: Rows | Table, rng: np.random.Generator | None = None
    ) -> Tensors:
        """``alpha``, ``p`` and ``tau`` with an axis for the rows, of length one if they agree."""
        own = forms.row_axis(values, {name: len(self.dims_of(name)) for name in self._own})
        covariates = self.covariates_for(rows)
        if self.regression:
            location = functions.softmax(self.regression.predictor(values, covariates, rng))
            factor = self.regression.precision_factor(values, covariates)
            own |= self.form.for_rows(own, location, factor)
        if self.weighting:  # The clusters stay where the average weights put them.
            name, average = self._weights_of(values["p"])
            moved = {name: self.weighting.row_weights(average, values, covariates)}
            own["p"] = (moved | self._derive_p(moved))["p"]
        return own

    def _weights_of(self, p: Tensor) -> tuple[str, Tensor]:
        """The name and the value of the variable behind ``p``."""
        if self.family.order == 1:
            return "p", p
        if self.independent:
            return "p_label", p.sum(-1)
        first, second = core.cluster_parts(self.table.n_parts)
        return "weights", p[..., first, second] * (1.0 + (first < second))

    def cluster_weights(self, draws: Values, rows: Rows) -> np.ndarray:
        return self._row_mixture(draws, rows).weights

    def _row_mixture(
        self, draws: Values, rows: Rows | Table, rng: np.random.Generator | None = None
    ) -> Mixture:
        return self.mixture(computed(self.row_values, draws, rows=rows, rng=rng))

    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        own = self.row_values(values, table) if self.regression or self.weighting else values
        totals = [table.values.sum(-1)] if self.kind == "counts" else []
        parameters = [*totals, own["alpha"], own.get("p", 1.0), own.get("tau", 1.0)]
        return distribution_of(self.family, counts=bool(totals)), parameters

    def _terms(self, mixture: Mixture, table: Table) -> tuple[Tensor, Tensor]:
        if self.kind == "counts":
            return core.count_terms(mixture, table.values)
        measured = table.cells == Cell.MEASURED
        log_x = np.log(np.where(measured, table.values, 1.0))
        if measured.all():
            return core.density_terms(mixture, log_x)
        return gap_terms(mixture, log_x, measured, table.limits)

    def log_density_with_gaps(self, values: Tensors, table: Table) -> Tensor:
        complete, pieces = table.complete, []
        if complete.any():
            rows = table.take(complete)
            parameters = self.distribution(values, rows)[1]
            pieces.append(log_density(rows.values, *parameters, family=self.family))
        if not complete.all():
            rows = table.take(~complete)
            mixture = self.mixture(self.row_values(values, rows))
            common, own = self._terms(mixture, rows)
            pieces.append(common + functions.log_mix(mixture.weights, own))
        return functions.in_row_order(pieces, ~complete)

    def draw_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, present: np.ndarray | None
    ) -> np.ndarray:
        mixture = self._row_mixture(draws, rows, rng)
        size = (len(mixture.alpha), rows.count)
        return dirichlet_draws(rng, core.draw_concentrations(rng, mixture, size), present)

    def mean_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, presence: np.ndarray | None
    ) -> np.ndarray:
        if presence is not None:
            return core.mean_with_absent(self._row_mixture(draws, rows, rng), presence)
        return computed(
            lambda values: core.mean(self.mixture(self.row_values(values, rows, rng))), draws
        )

    def gamma_shapes(self, draws: Values, rows: Rows) -> np.ndarray:
        return self._row_mixture(draws, rows).typical_concentration()

    def memberships(self, values: Tensors, table: Table) -> Tensor:
        mixture = self.mixture(self.row_values(values, table))
        return cluster_probabilities(mixture, self._terms(mixture, table)[1], (table.n_rows,))

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        mixture = replace(self._row_mixture(draws, table), weights=self.membership(draws, table))
        concentration = core.draw_concentrations(rng, mixture, mixture.weights.shape[:2])
        if self.kind == "counts":
            return dirichlet_draws(rng, concentration + table.values)
        rows = zip(concentration.swapaxes(0, 1), table.cells, table.limits, strict=True)
        return np.stack([draw_hidden(rng, a, c == Cell.MEASURED, top) for a, c, top in rows], 1)


class LabelOption:
    """Gives a double flexible model the reduced form of Ascari's section 7.1.1."""

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
        independent: bool = False,
        weights: str | None = None,
    ) -> None:
        self.independent = bool(independent)
        options = {"formula": formula, "precision": precision, "independent": self.independent}
        super().__init__(table, priors, origin, weights=weights, **options)  # type: ignore[call-arg]
