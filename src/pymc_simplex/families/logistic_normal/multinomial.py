"""Multinomial counts of logistic normal proportions, with a latent row for each."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from pymc_simplex._blocks import blocks
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.backend.threads import in_threads, n_threads
from pymc_simplex.data.table import Table
from pymc_simplex.errors import DataError
from pymc_simplex.families.logistic_normal import algebra
from pymc_simplex.families.logistic_normal.covariance import FreeCovariance
from pymc_simplex.families.logistic_normal.latent_rows import LatentRows
from pymc_simplex.families.logistic_normal.quadrature import closed
from pymc_simplex.modelling import functions
from pymc_simplex.modelling.hints import Coordinates, Finding, Tensors, Values
from pymc_simplex.modelling.prior import Prior
from pymc_simplex.modelling.variable import Variable

# This bounds rows times log-ratios, since the posterior keeps each for every draw.
MAX_LATENT = 10_000
_POINTS = 256  # The rule that integrates out a row's latent log-ratios has this many points.
_PILOT_ROUNDS = 30
_DRAWS_AT_ONCE = 100
# The rule's error is measured on this many draws, since the finer rule is costly.
_CHECKED_DRAWS = 8
# This bounds the error in the sum over rows. LOO's differences matter from about 4 on.
_MAX_ERROR = 1.0


class LogisticNormalMultinomial(FreeCovariance):
    """Multinomial counts of logistic normal proportions. Zeros need no treatment.

    The priors are those of ``logistic_normal``: ``clr_mean`` or ``mu``, ``omega``,
    ``bartlett_diagonal`` and ``bartlett_lower``. Each row has latent ``proportions``, which follow
    from its whitened log-ratios, ``row_offset`` ~ Normal(0, 1). A fit's pointwise log-likelihood
    has them integrated out, so its LOO compares with that of the other count models.

    ``formula`` adds covariates for the centre, and ``precision`` for a factor that divides ``cov``.
    """

    name = "logistic_normal_multinomial"
    kind = "counts"
    row_latent = ("proportions",)

    def __init__(
        self,
        table: Table,
        priors: Mapping[str, Any] | None = None,
        origin: Table | None = None,
        *,
        formula: str | None = None,
        precision: str | None = None,
    ) -> None:
        if "row_offset" in (priors or ()):
            raise ValueError("row_offset is standard normal by definition. Set a prior on omega.")
        super().__init__(table, priors, origin, formula=formula, precision=precision)
        self.latent += ("row_offset", "proportions")
        self.is_whitened = not self.regression
        self.derived_dims = {**self.derived_dims, "proportions": ("obs", "part")}

    @cached_property
    def order(self) -> np.ndarray:
        """The commonest part is the reference, and the others follow from common to rare."""
        return np.roll(np.argsort(-self.origin.values.sum(0), kind="stable"), -1)

    def declare(self) -> list[Variable]:
        offset = Variable("row_offset", Prior.of("Normal", 0, 1), "real", ("obs", "axis"))
        return [*super().declare(), offset]

    def variables_of(self, cov: np.ndarray) -> Values:
        return super().variables_of(cov) | {"row_offset": np.zeros((self.table.n_rows, self.size))}

    def _means(self, values: Tensors, table: Table) -> Tensor:
        return algebra.log_ratios(self.row_logs(values, table)[..., self.order])

    def _proportions(self, ratios: Tensor) -> Tensor:
        return functions.softmax(algebra.with_reference(ratios))[..., self.order.argsort()]

    def derive(self, values: Tensors) -> Tensors:
        derived = super().derive(values)
        values = values | derived
        root = algebra.lower_inverse(self.whitener(values), self.size)
        noise = pt.matmul(values["row_offset"], root.swapaxes(-1, -2))
        factors = self.row_factors(values, self.table)
        noise = noise if factors is None else noise / pt.sqrt(factors)
        ratios = self._means(values, self.table) + noise
        return derived | {"proportions": self._proportions(ratios)}

    def _positions(self, table: Table) -> np.ndarray:
        positions = self.table.rows.get_indexer(table.rows)
        if (positions < 0).any() or not np.array_equal(self.table.values[positions], table.values):
            raise ValueError("Only the rows that were fitted have latent proportions.")
        return positions

    def distribution(self, values: Tensors, table: Table) -> tuple[Any, list[Any]]:
        """Given the fitted rows' latent proportions, as the sampler needs it. See ``pointwise``."""
        return pm.Multinomial, [table.values.sum(1), values["proportions"]]

    def log_density_given_predictor(self, values: Tensors, table: Table) -> Tensor:
        ratios = algebra.log_ratios(pt.log(values["proportions"])[..., self.order])
        whitener = self.whitener_of(values["cov"])
        white = pt.dot(ratios - self._means(values, table), whitener.T)
        squares, factors = functions.dot(white, white), self.row_factors(values, table)
        if factors is not None:
            squares = squares * factors[..., 0] - self.size * pt.log(factors[..., 0])
        return pt.log(algebra.diagonal(whitener, self.size)).sum() - squares / 2

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        return draws["proportions"][:, self._positions(table)]

    def pointwise(self, draws: Values, table: Table, n_points: int = _POINTS) -> np.ndarray:
        """With each row's latent proportions integrated out."""

        def normals(values: Tensors) -> tuple[Tensor, ...]:
            whitener, factors = self.whitener_of(values["cov"]), self.row_factors(values, table)
            factors = pt.ones_like(whitener[:, 0, 0]) if factors is None else factors[..., 0]
            return self._means(values, table), whitener.mT @ whitener, factors

        def integrated(block: tuple[np.ndarray, ...]) -> np.ndarray:
            log_mass = LatentRows(table.values[:, self.order], n_points).log_mass
            return np.stack(list(map(log_mass, *block)))

        pieces, terms = blocks(len(draws["cov"]), 1, _DRAWS_AT_ONCE), []
        for batch in blocks(len(pieces), 1, n_threads()):
            # A formula's columns come through pandas, which must stay out of the threads.
            given = [{name: draws[name][at] for name in self.parameters} for at in pieces[batch]]
            terms += in_threads(integrated, [computed(normals, values) for values in given])
        return np.where(table.values.any(1), np.concatenate(terms), 0.0)

    def findings(self, draws: Values) -> list[Finding]:
        at = np.linspace(0, len(draws["cov"]) - 1, _CHECKED_DRAWS).astype(int)
        few = {name: draws[name][at] for name in self.parameters}
        errors = self.pointwise(few, self.table) - self.pointwise(few, self.table, 16 * _POINTS)
        error = float(abs(errors.sum(1).mean()))
        if error <= _MAX_ERROR:
            return []
        message = (
            f"The pointwise log-likelihood is off by about {error:.1f} in all, against a finer "
            "rule. The posterior does not depend on it, but read LOO with that margin."
        )
        return [Finding("log-likelihood", message)]

    @cached_property
    def pilot(self) -> tuple[np.ndarray, np.ndarray]:
        """Expectation-maximisation, with Laplace's approximation of each latent row."""
        counts, size = self.table.values[:, self.order], self.size
        rows, ridge = LatentRows(counts, 1), 0.1 * (np.eye(size) + 1)
        scatter = len(counts) * ridge
        for _ in range(_PILOT_ROUNDS):
            residuals = self.residuals_of(rows.modes)
            cov = (residuals.T @ residuals + scatter + ridge) / (len(counts) + 1)
            precision = np.linalg.inv(cov)
            rows.log_mass(rows.modes - residuals, precision, 1.0)
            shares = closed(algebra.with_reference(rows.modes))[:, :-1, None]
            information = counts.sum(1)[:, None, None] * shares * (np.eye(size) - shares.mT)
            scatter = np.linalg.inv(precision + information).sum(0)
        back = self.order.argsort()
        return algebra.with_reference(rows.modes)[:, back], algebra.reordered(cov, back)

    @cached_property
    def _evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """A multinomial is a chain of binomials, of each part against the sum of the earlier ones.
        For each cell, its binomial as a normal in the log-odds: its precision, and its precision
        times its mean."""
        first_the_reference = np.roll(self.order, 1)
        counts, logs = (
            self.table.values[:, first_the_reference],
            self.pilot[0][:, first_the_reference],
        )
        odds = logs[:, 1:] - np.logaddexp.accumulate(logs, 1)[:, :-1]
        expected = counts.cumsum(1)[:, 1:] * special.expit(odds)
        precision = expected * special.expit(-odds)
        return precision, precision * odds + counts[:, 1:] - expected

    @cached_property
    def _reliability(self) -> np.ndarray:
        """For each cell, the share of its variance that is not multinomial noise."""
        signal = self._evidence[0] / np.diag(self.pilot_whitener) ** 2
        return signal / (1 + signal)

    def informed_axes(self) -> np.ndarray:
        # A row's information on a variance is proportional to the square of its reliability.
        return (self._reliability**2).sum(0) > self.size + 2

    def _place_rows(
        self, values: Tensors, offset_of: Callable[[int, Tensor, Tensor], Tensor]
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Go through the log-ratios in order. Each one's prior, given the earlier ones, and its
        counts give its offset a rough posterior: ``offset_of(j, mean, precision)`` places it.

        Returns the offsets, the log-ratios and those precisions.
        """
        whitener, means = self.whitener(values), self._means(values, self.table)
        factors = self.row_factors(values, self.table)
        scale = 1.0 if factors is None else 1 / pt.sqrt(factors[:, 0])
        offsets, ratios, precisions = [], [], []
        residuals: list[Tensor] = []
        log_sum = pt.zeros(())
        for j, (weight, linear) in enumerate(
            zip(*(each.T for each in self._evidence), strict=True)
        ):
            width = scale / whitener[j, j]
            shift = (
                functions.dot(whitener[j, :j] / -whitener[j, j], functions.stack(residuals))
                if j
                else 0.0
            )
            expected = means[:, j] + shift
            precisions.append(width * width * weight + 1.0)
            mean = (linear - (expected - log_sum) * weight) * width / precisions[j]
            offsets.append(offset_of(j, mean, precisions[j]))
            residuals.append(offsets[j] * width + shift)
            ratios.append(residuals[j] + means[:, j])
            log_sum = functions.logsumexp(functions.stack([ratios[j], log_sum]))
        return functions.stack(offsets), functions.stack(ratios), functions.stack(precisions)

    def coordinates(self) -> list[Coordinates]:
        """The sampler sees each offset standardised by its rough posterior. That is the centred
        parametrisation for a cell with a large count, the non-centred one for a cell with none,
        and in between a blend that moves with the parameters."""
        shape = self.table.n_rows, self.size

        def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            standard = free.reshape(shape)
            offsets, ratios, precisions = self._place_rows(
                others, lambda j, mean, precision: standard[:, j] / pt.sqrt(precision) + mean
            )
            values = {"row_offset": offsets, "proportions": self._proportions(ratios)}
            return values, -pt.log(precisions).sum() / 2

        def standardised(values: Tensors) -> Tensor:
            columns = []

            def keep(j: int, mean: Tensor, precision: Tensor) -> Tensor:
                columns.append((values["row_offset"][:, j] - mean) * pt.sqrt(precision))
                return values["row_offset"][:, j]

            self._place_rows(values, keep)
            return functions.stack(columns).ravel()

        rows = Coordinates(
            ("row_offset",), shape[0] * shape[1], forward, partial(computed, standardised)
        )
        return [*super().coordinates(), *self._mean_coordinates(), rows]

    def _mean_coordinates(self) -> list[Coordinates]:
        """The mean's errors are correlated as the rows are, and grow with their spread. So the
        sampler sees them whitened: by the current covariance, on the axes that the data inform."""
        mean = self.variables.get("clr_mean")
        if self.regression or mean is None or not mean.fills_domain:
            return []
        centre = algebra.log_ratios(self.pilot[0].mean(0)[self.order])
        root_rows = np.sqrt(self._reliability.sum(0) + 1)[:, None]

        def whitener(values: Tensors) -> Tensor:
            informed = self.informed_axes()[:, None]
            return pt.where(informed, self.whitener(values), self.pilot_whitener) * root_rows

        def forward(free: Tensor, others: Tensors) -> tuple[Tensors, Tensor]:
            root = algebra.lower_inverse(whitener(others), self.size)
            logs = algebra.with_reference(pt.dot(root, free) + centre)[self.order.argsort()]
            return {"clr_mean": logs - logs.mean()}, pt.log(algebra.diagonal(root, self.size)).sum()

        def inverse(values: Values) -> np.ndarray:
            error = algebra.log_ratios(values["clr_mean"][self.order]) - centre
            return computed(whitener, values) @ error

        return [Coordinates(("clr_mean",), self.size, forward, inverse)]

    @property
    def held_in_search(self) -> list[str]:
        """The covariance too. With many zeros, the joint mode has a variance near zero, in the neck
        of a funnel. A prior with bounds may rule out the pilot's value, so that variable moves."""
        own = (self.variables[name] for name in self.auxiliary if name in self.variables)
        return [*super().held_in_search, *(each.name for each in own if each.fills_domain)]

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        if self.table.n_rows * self.size > MAX_LATENT:
            raise DataError(
                f"The model {self.name!r} samples latent proportions for every row, and takes at "
                f"most {MAX_LATENT // self.size:,} rows of {self.table.n_parts} parts. Sample the "
                "rows, pool parts, or use 'dm' or 'efdm', which need none."
            )
        (start,) = super().starts(rng, count)
        place = partial(self._place_rows, offset_of=lambda j, mean, _: mean)
        offsets = computed(place, self.with_derived(start))[0]
        return [start | {"row_offset": offsets}]
