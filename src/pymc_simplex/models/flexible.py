"""The record that all Dirichlet mixtures share, for proportions and for counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pymc_simplex._arguments import whole
from pymc_simplex.data.table import Cell, Table
from pymc_simplex.errors import DataError
from pymc_simplex.models import flexible_forms as forms
from pymc_simplex.models.flexible_properties import FlexibleProperties
from pymc_simplex.models.flexible_starts import propose
from pymc_simplex.models.record import Rows, Values, constrain_each, unconstrain_each
from pymc_simplex.models.rowwise import RowwiseRecord
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import mixture as core
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.fused_counts import MOST_COUNTED, total_log_mass
from pymc_simplex.numerics.fused_mixture import total_log_density
from pymc_simplex.numerics.gammas import dirichlet_draws
from pymc_simplex.numerics.mixture import Family, Mixture
from pymc_simplex.numerics.mixture_gaps import draw_hidden, gap_terms
from pymc_simplex.numerics.tape import Array

_PINNED = 1.15  # The ratio of a prior's quartiles.
MOST_CLUSTERS = 500
MOST_TERMS = 20_000_000  # Rows times clusters.
MOST_ROWWISE_TERMS = 2_000_000  # The same, where each row has a place of its own on the tape.


class FlexibleRecord(RowwiseRecord):
    family: ClassVar[Family]
    independent = False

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
        **options: Any,
    ) -> None:
        order, extended = self.family.order, self.family.extended
        self._check_size(table, formula is not None or precision is not None)
        self.clusters = self.family.cluster_labels(table.parts)
        kind = forms.SharesAndTotals if extended else forms.MeanAndPrecision
        self.form = kind(self.family, table.n_parts)
        self._direct = forms.Direct(self.family, table.n_parts).declare()
        self._states_direct = self._choose_form(set(priors or ()))
        super().__init__(table, priors, origin, formula=formula, precision=precision, **options)
        first, last = self.form.row_parameters if self.regression else ("alpha", "tau")
        self._own: tuple[str, ...] = (first, "p", last) if order else (first,)
        self.parameters = self._own + self.parameters
        self.derived_dims = {**self.derived_dims, **forms.FORM_DIMS, "p": ("part", "other_part")}
        self.derived_dims["tau"] = ("part",) if extended else ()

    def _check_size(self, table: Table, has_formula: bool) -> None:
        count = [1, table.n_parts, table.n_parts * (table.n_parts + 1) // 2][self.family.order]
        if count > MOST_CLUSTERS:
            raise DataError(
                f"The model {self.name!r} would have {count} clusters for {table.n_parts} parts, "
                f"and the limit is {MOST_CLUSTERS}. Keep at most 31 parts (largest=30 pools the "
                "rest), or use a model with one cluster a part, such as 'efd' or 'efdm'."
            )
        plain = table.kind == "proportions" and not has_formula
        rowwise = (~table.complete).sum() if plain else table.n_rows
        width = max(count, table.n_parts)
        for rows, limit in ((table.n_rows, MOST_TERMS), (rowwise, MOST_ROWWISE_TERMS)):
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

    @classmethod
    def properties(cls, parameters: Values, parts: Sequence[str]) -> FlexibleProperties:
        n = None if "n" not in parameters else whole("n", parameters["n"], 0)
        if n is not None and cls.kind != "counts":
            raise ValueError(f"The model {cls.name!r} is for proportions. Leave out n.")
        mixture = cls.family.mixture(ops, len(parts), *map(parameters.get, ("alpha", "p", "tau")))
        shapes, labels = mixture.concentrations(), cls.family.cluster_labels(parts)
        weights = np.broadcast_to(mixture.weights, shapes.shape[:-1])
        return FlexibleProperties(weights, shapes, tuple(parts), tuple(labels), n)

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
        return [Variable.shares(name, "part", self.table.n_parts)] * bool(self.family.order)

    def _derive_p(self, values: Values) -> Values:
        if self.independent:
            return {"p": values["p_label"][..., None] * values["p_label"][..., None, :]}
        if self.family.order < 2:
            return {}
        first, second = core.cluster_parts(np, self.table.n_parts)
        cluster = np.zeros((self.table.n_parts,) * 2, int)
        cluster[first, second] = cluster[second, first] = np.arange(len(first))
        return {"p": values["weights"][..., cluster] * (0.5 + 0.5 * np.eye(len(cluster)))}

    def derive(self, values: Values, xp: Any, direct: bool = False) -> Values:
        derived = self._derive_p(values)
        convert = self.form.variables if direct or self._states_direct else self.form.concentrations
        derived |= convert(values | derived, xp)
        if self.regression:
            average = (values | derived)[self.form.location]
            derived |= self.regression.derive(values, xp.log(average), xp)
        return derived

    def invert(self, parameters: Values) -> Values:
        values = dict(parameters)
        if self.regression:
            variables, log_average = self.regression.invert(parameters)
            values |= variables | self.form.for_rows(values, ops.softmax(log_average), 1.0, ops)
        if self.family.order == 2:
            values["weights"] = self.mixture(values).weights
            values["p_label"] = values["p"].sum(-1)
        return values | self.form.variables(values, ops)

    @cached_property
    def _sampled(self) -> list[Variable] | None:
        """The variables in which the sampler moves, unless a prior rules the change out: by its
        bounds, or by pinning tau's total, which is a thin curved sheet in log tau."""
        usual = [variable.name for variable in self.form.declare()]
        if self._states_direct or not all(self.variables[name].fills_domain for name in usual):
            return None
        if "tau_total" in self.given_priors:
            quartiles = self.priors["tau_total"].quantiles([0.25, 0.75])
            if quartiles[1] < _PINNED * quartiles[0]:
                return None
        return self._direct + [each for each in self.variables.values() if each.name not in usual]

    def constrain(self, free: Array) -> tuple[Values, Array]:
        if self._sampled is None:
            return super().constrain(free)
        values, log_jacobian = constrain_each(self._sampled, free)
        values |= self.derive(values, ops, direct=True)
        return values, log_jacobian + self.form.log_jacobian(values)

    def unconstrain(self, values: Values) -> np.ndarray:
        return unconstrain_each(self._sampled or list(self.variables.values()), values)

    def for_search(self) -> "FlexibleRecord":
        """Without group effects: at a joint maximum they overfit, and make countless modes."""
        if not (self.regression and self.regression.groups):
            return self
        spreads = {f"{key}_sd" for key in self.regression.groups.values()}
        priors = {k: v for k, v in self.given_priors.items() if k not in {*spreads, *self.latent}}
        options = self.options | {"formula": self.regression.location.formula.fixed}
        return type(self)(self.table, priors, self.origin, **options)

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        rows = self.rough_proportions()
        shared, starts = self.shared_start(rows), []
        for alpha, weights, tau in propose(rng, self.family, rows, count):
            values = shared | {"alpha": alpha, "tau": tau if self.family.extended else tau.mean()}
            values["p"] = values["weights"] = weights
            if self.independent:
                raised = np.concatenate(core.cluster_parts(np, len(alpha)))
                values["p_label"] = np.bincount(raised, np.tile(weights, 2)) / 2
            values |= self._derive_p(values)
            starts.append(values | self.form.variables(values, ops))
        return starts

    def mixture(self, values: Values, xp: Any = ops) -> Mixture:
        parameters = (values.get(name) for name in ("alpha", "p", "tau"))
        return self.family.mixture(xp, self.table.n_parts, *parameters)

    def row_values(self, values: Values, rows: Rows | Table, xp: Any, rng: Any = None) -> Values:
        """``alpha``, ``p`` and ``tau`` with an axis for the rows, of length one if they agree."""
        own = forms.row_axis(values, {name: len(self.dims_of(name)) for name in self._own})
        if not self.regression:
            return own
        covariates = self.covariates_for(rows)
        location = xp.softmax(self.regression.predictor(values, covariates, xp, rng))
        factor = self.regression.precision_factor(values, covariates, xp)
        return own | self.form.for_rows(own, location, factor, xp)

    def _terms(self, values: Values, table: Table, xp: Any) -> tuple[Array, Array, Array]:
        mixture = self.mixture(self.row_values(values, table, xp), xp)
        if self.kind == "counts":
            return *core.count_terms(xp, mixture, table.values), mixture.weights
        measured = table.cells == Cell.MEASURED
        log_x = np.log(np.where(measured, table.values, 1.0))
        if measured.all():
            return *core.density_terms(xp, mixture, log_x), mixture.weights
        return *gap_terms(xp, mixture, log_x, measured, table.limits), mixture.weights

    def log_parts(self, values: Values, table: Table, xp: Any) -> Array:
        common, own, weights = self._terms(values, table, xp)
        return common + (xp.log_mix(weights, own) if self.family.order else own[..., 0])

    def total_log_likelihood(self, values: Values) -> Array:
        table, complete = self.table, self.table.complete
        if self.regression or not complete.any():
            return super().total_log_likelihood(values)
        if self.kind == "counts":
            if table.values.sum() > MOST_COUNTED:
                return super().total_log_likelihood(values)
            return total_log_mass(self.mixture(values), table.values)
        total = total_log_density(self.mixture(values), np.log(table.values[complete]))
        if self.has_absent:
            total = total + self.log_presence(values, table, ops).sum()
        if not complete.all():
            total = total + self.log_parts(values, table.take(~complete), ops).sum()
        return total

    def observe(self, values: Values) -> None:
        from pymc_simplex.distributions import symbolic
        from pymc_simplex.distributions.flexible import distribution_of

        table = self.table
        if self.has_absent or not table.complete.all():
            return self.observe_with_gaps(values)
        own = self.row_values(values, table, symbolic) if self.regression else values
        totals = [table.values.sum(-1)] * (self.kind == "counts")
        parameters = [*totals, own["alpha"], own.get("p", 1.0), own.get("tau", 1.0)]
        distribution = distribution_of(self.family, counts=bool(totals))
        distribution("x", *parameters, observed=table.values, dims=self.observed_dims)

    def draw_proportions(
        self, draws: Values, rows: Rows, rng: np.random.Generator, present: np.ndarray | None
    ) -> np.ndarray:
        mixture = self.mixture(self.row_values(draws, rows, ops, rng))
        size = (len(mixture.alpha), rows.count)
        return dirichlet_draws(rng, core.draw_concentrations(rng, mixture, size), present)

    def mean_of_all_parts(self, draws: Values, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        return core.mean(ops, self.mixture(self.row_values(draws, rows, ops, rng)))

    def membership(self, draws: Values, table: Table) -> np.ndarray:
        def probabilities(values: Values) -> Array:
            _, own, weights = self._terms(values, table, ops)
            return ops.softmax(ops.log(weights) + own + np.zeros((table.n_rows, 1)))

        return self.over_draws(probabilities, draws)

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        mixture = self.mixture(self.row_values(draws, table, ops))
        mixture = replace(mixture, weights=self.membership(draws, table))
        concentration = core.draw_concentrations(rng, mixture, mixture.weights.shape[:2])
        if self.kind == "counts":
            return dirichlet_draws(rng, concentration + table.values)
        rows = zip(concentration.swapaxes(0, 1), table.cells, table.limits, strict=True)
        return np.stack([draw_hidden(rng, a, c == Cell.MEASURED, top) for a, c, top in rows], 1)


class LabelOption:
    """Gives a double flexible model the reduced form of the thesis's section 7.1.1."""

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
        independent: bool = False,
    ) -> None:
        self.independent = bool(independent)
        options = {"formula": formula, "precision": precision, "independent": self.independent}
        super().__init__(table, priors, origin, **options)  # type: ignore[call-arg]
