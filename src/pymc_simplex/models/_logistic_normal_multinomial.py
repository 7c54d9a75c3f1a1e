from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from pymc_simplex.data.table import Table
from pymc_simplex.errors import DataError
from pymc_simplex.models.logistic_covariance import FreeCovariance
from pymc_simplex.models.prior import Prior
from pymc_simplex.models.record import Finding, Values
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import normal_algebra as algebra
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.blocks import blocks
from pymc_simplex.numerics.normal_counts import LatentRows, log_arrangements
from pymc_simplex.numerics.normal_points import closed
from pymc_simplex.numerics.program import in_threads, n_threads
from pymc_simplex.numerics.tape import Array

MOST_LATENT = 10_000  # Rows times log-ratios: the posterior keeps each, for every draw.
_POINTS = 256
_PILOT_ROUNDS = 30
_DRAWS_AT_ONCE = 100
_CHECKED_DRAWS = 8
_MOST_ERROR = 1.0  # In the sum over rows. LOO's differences are read from about 4 on.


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

    def _means(self, values: Values, table: Table, xp: Any) -> Array:
        return algebra.log_ratios(self.row_logs(values, table, xp)[..., self.order])

    def _proportions(self, ratios: Array, xp: Any) -> Array:
        return xp.softmax(algebra.with_reference(xp, ratios))[..., self.order.argsort()]

    def derive(self, values: Values, xp: Any) -> Values:
        derived = super().derive(values, xp)
        values = values | derived
        root = algebra.lower_inverse(xp, self.whitener(values, xp), self.size)
        noise = xp.matmul(values["row_offset"], root.swapaxes(-1, -2))
        factors = self.row_factors(values, self.table, xp)
        noise = noise if factors is None else noise / xp.sqrt(factors)
        ratios = self._means(values, self.table, xp) + noise
        return derived | {"proportions": self._proportions(ratios, xp)}

    def _positions(self, table: Table) -> np.ndarray:
        positions = self.table.rows.get_indexer(table.rows)
        if (positions < 0).any() or not np.array_equal(self.table.values[positions], table.values):
            raise ValueError("Only the rows that were fitted have latent proportions.")
        return positions

    def log_parts(self, values: Values, table: Table, xp: Any) -> Array:
        """Given the rows' latent proportions, as the sampler needs it. See ``pointwise``."""
        logs = xp.log(values["proportions"][..., self._positions(table), :] + 1e-300)
        return xp.dot(logs, table.values) + log_arrangements(table.values)

    def draw_unseen(self, draws: Values, table: Table, rng: np.random.Generator) -> np.ndarray:
        return draws["proportions"][:, self._positions(table)]

    def observe(self, values: Values) -> None:
        import pymc as pm

        counts, shares = self.table.values, values["proportions"]
        pm.Multinomial("x", counts.sum(1), shares, observed=counts, dims=self.observed_dims)

    def pointwise(self, draws: Values, table: Table, n_points: int = _POINTS) -> np.ndarray:
        """With each row's latent proportions integrated out."""

        def normals(at: slice) -> tuple[np.ndarray, ...]:
            values = {name: draws[name][at] for name in self.parameters}
            precisions = algebra.lower_gram(ops, self.whitener_of(values["cov"], ops))
            factors = self.row_factors(values, table, ops)
            factors = np.ones(len(precisions)) if factors is None else factors[..., 0]
            return self._means(values, table, ops), precisions, factors

        def integrated(block: tuple[np.ndarray, ...]) -> np.ndarray:
            log_mass = LatentRows(table.values[:, self.order], n_points).log_mass
            return np.stack(list(map(log_mass, *block)))

        pieces, terms = blocks(len(draws["cov"]), 1, _DRAWS_AT_ONCE), []
        for batch in blocks(len(pieces), 1, n_threads()):
            # A formula's columns come through pandas, which must stay out of the threads.
            terms += in_threads(integrated, [normals(at) for at in pieces[batch]])
        return np.where(table.values.any(1), np.concatenate(terms), 0.0)

    def findings(self, draws: Values) -> list[Finding]:
        at = np.linspace(0, len(draws["cov"]) - 1, _CHECKED_DRAWS).astype(int)
        few = {name: draws[name][at] for name in self.parameters}
        errors = self.pointwise(few, self.table) - self.pointwise(few, self.table, 16 * _POINTS)
        error = float(abs(errors.sum(1).mean()))
        if error <= _MOST_ERROR:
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
            shares = closed(algebra.with_reference(np, rows.modes))[:, :-1, None]
            information = counts.sum(1)[:, None, None] * shares * (np.eye(size) - shares.mT)
            scatter = np.linalg.inv(precision + information).sum(0)
        back = self.order.argsort()
        return algebra.with_reference(np, rows.modes)[:, back], algebra.reordered(np, cov, back)

    @cached_property
    def _evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """A multinomial is a chain of binomials, of each part against the sum of the earlier ones.
        For each cell, its binomial as a normal in the log-odds: precision, and that times mean."""
        first_the_reference = np.roll(self.order, 1)
        counts, logs = (
            self.table.values[:, first_the_reference],
            self.pilot[0][:, first_the_reference],
        )
        odds = logs[:, 1:] - np.logaddexp.accumulate(logs, 1)[:, :-1]
        expected = counts.cumsum(1)[:, 1:] * special.expit(odds)
        precision = expected * special.expit(-odds)
        return precision, precision * odds + counts[:, 1:] - expected

    def informed_axes(self) -> np.ndarray:
        # A row tells of a variance as the square of the share that is not multinomial noise.
        signal = self._evidence[0] / np.diag(self.pilot_whitener) ** 2
        return ((signal / (1 + signal)) ** 2).sum(0) > self.size + 2

    def _place_rows(
        self, values: Values, offset_of: Callable[[int, Array, Array], Array]
    ) -> tuple[Array, Array, Array]:
        """Go through the log-ratios in order. Each one's prior, given the earlier ones, and its
        counts give its offset a rough posterior: ``offset_of(j, mean, precision)`` places it.

        Returns the offsets, the log-ratios and those precisions.
        """
        whitener, means = self.whitener(values, ops), self._means(values, self.table, ops)
        factors = self.row_factors(values, self.table, ops)
        scale = 1.0 if factors is None else 1 / ops.sqrt(factors[:, 0])
        offsets, ratios, precisions = [], [], []
        residuals: list[Array] = []
        log_sum: Array = 0.0
        for j, (weight, pull) in enumerate(zip(*(each.T for each in self._evidence), strict=True)):
            width = scale / whitener[j, j]
            shift = ops.dot(whitener[j, :j] / -whitener[j, j], ops.stack(residuals)) if j else 0.0
            expected = means[:, j] + shift
            precisions.append(width * width * weight + 1.0)
            mean = (pull - (expected - log_sum) * weight) * width / precisions[j]
            offsets.append(offset_of(j, mean, precisions[j]))
            residuals.append(offsets[j] * width + shift)
            ratios.append(residuals[j] + means[:, j])
            log_sum = ops.logsumexp(ops.stack([ratios[j], log_sum]))
        return ops.stack(offsets), ops.stack(ratios), ops.stack(precisions)

    def constrain(self, free: Array) -> tuple[Values, Array]:
        """The sampler sees each offset standardised by its rough posterior. That centres a cell
        with large counts, leaves one with none non-centred, and follows the parameters between."""
        values, log_jacobian = super().constrain(free)
        standard = values["row_offset"]
        offsets, ratios, precisions = self._place_rows(
            values, lambda j, mean, precision: standard[:, j] / ops.sqrt(precision) + mean
        )
        values |= {"row_offset": offsets, "proportions": self._proportions(ratios, ops)}
        return values, log_jacobian - ops.log(precisions).sum() * 0.5

    def unconstrain(self, values: Values) -> np.ndarray:
        standard = np.empty((self.table.n_rows, self.size))

        def keep(j: int, mean: Array, precision: Array) -> Array:
            standard[:, j] = (values["row_offset"][:, j] - mean) * np.sqrt(precision)
            return values["row_offset"][:, j]

        self._place_rows(values | super().derive(values, ops), keep)
        return super().unconstrain(values | {"row_offset": standard})

    def starts(self, rng: np.random.Generator, count: int) -> list[Values]:
        if self.table.n_rows * self.size > MOST_LATENT:
            raise DataError(
                f"The model {self.name!r} samples latent proportions for every row, and takes at "
                f"most {MOST_LATENT // self.size:,} rows of {self.table.n_parts} parts. Sample the "
                "rows, pool parts, or use 'dm' or 'efdm', which need none."
            )
        (start,) = super().starts(rng, count)
        offsets = self._place_rows(start | super().derive(start, ops), lambda j, mean, _: mean)[0]
        return [start | {"row_offset": offsets}]
