"""Estimates where each part is a regression of its own: of its log amount, or of being there.

A row's influence on a coefficient then has a closed form, from that part's normal approximation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_simplex._common.remedies import argument
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.inference.laplace import posterior, propagation, regressions
from pymc_simplex.inference.laplace.correction import corrected
from pymc_simplex.inference.laplace.findings import findings_of
from pymc_simplex.inference.laplace.nested import approximate
from pymc_simplex.inference.laplace.regressions import Regressions
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION, PRESENCE, Role
from pymc_simplex.progress import Stage
from pymc_simplex.results.changes.estimates import Estimates, Relative, least_ratios
from pymc_simplex.results.changes.sandwich.variance import Sandwich, Spread

_MAX_PASSES = 40
_DRAWS_UNDER_LOADS = 4000
_LEAST_DF = 3.0


@dataclass(frozen=True)
class PartFits:
    """
    Attributes
    ----------
    slopes
        Draws of the standardised slopes, (draws, terms, parts). ``term_sds`` standardise them.
    sds
        Draws of each of the model's spreads.
    cov, scores, known
        At the mean variances: each part's covariance of its fixed coefficients, and each cell's
        score with the group effects integrated out, and its information.
    """

    model: Regressions
    sandwich: Sandwich
    slopes: np.ndarray
    term_sds: np.ndarray
    sds: list[np.ndarray]
    cov: np.ndarray
    scores: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, record: Record, draws: Values, role: Role) -> "PartFits":
        model = (
            regressions.of_presence(record) if role is PRESENCE else regressions.of_amounts(record)
        )
        log_sds = np.zeros((model.n_parts, len(model.spread_names)))
        for k, name in enumerate(model.spread_names):
            log_sds[:, k] = np.log((draws[name] ** 2).mean(0)) / 2
        last = propagation.settled(
            model, propagation.first_sites(model, log_sds), _MAX_PASSES, True
        )
        return cls._from(record, model, draws, last)

    @classmethod
    def under_loads(cls, record: Record, log_loads: np.ndarray, seed: int) -> "PartFits":
        """The model again, with the rows' offsets known, so that its changes are absolute."""
        model = regressions.of_amounts(record, log_loads)
        rng = np.random.default_rng(seed)
        stage = Stage("Fitting with the loads")
        nested = corrected(approximate(record, model, stage), rng, stage)
        for each in findings_of(nested, record.table.parts, rng):
            if each.remedy:
                remedy = "Pool the rare parts with " + argument(min_prevalence=0.1) + "."
                warn(f"With the loads as offsets: {each.message} " + remedy, FitWarning)
        draws = posterior.slopes_and_spreads(nested, rng, _DRAWS_UNDER_LOADS)
        return cls._from(record, model, draws, nested.centre)

    @classmethod
    def _from(
        cls, record: Record, model: Regressions, draws: Values, last: propagation.Pass
    ) -> "PartFits":
        fixed = slice(model.design.n_fixed)
        predictor = record.predictors[model.role]
        sds = [draws[name].reshape(len(draws[name]), -1) for name in model.spread_names]
        cov = last.solution.dense_cov[:, fixed, fixed]
        sandwich = Sandwich.of(record, draws, model.role)
        return cls(
            model,
            sandwich,
            draws[model.role.slope],
            predictor.design.spread,
            sds,
            cov,
            last.scores,
            last.sites.weights,
        )

    def _standardised(self, weights: np.ndarray) -> np.ndarray:
        """The same contrast of the intercept and the standardised slopes."""
        return np.append(0.0, weights[1:] / self.term_sds)

    def logs(self, weights: np.ndarray) -> np.ndarray:
        """Draws of a contrast of the coefficients."""
        return self._standardised(weights)[1:] @ self.slopes

    @cached_property
    def widening(self) -> np.ndarray:
        """What doubt about the offsets multiplies each part's variances by.

        It cancels from a contrast between parts that are known in the same rows. A part that is
        known in only some has more of a say in their offsets than in all.
        """
        if self.model.offsets is not None:
            return np.ones(self.model.n_parts)
        totals = self.known.sum(1) + 1e-300
        own_rows = (self.known**2 / (self.known.sum(0) + 1e-300)).sum(1) / totals
        return (1 - totals / totals.sum()) / np.maximum(1 - own_rows, 0.1)

    def spread(self, weights: np.ndarray, kept: np.ndarray, of_parts: np.ndarray) -> Spread:
        """For the ``kept`` parts' contrast against their mean with the weights ``of_parts``."""
        standard = self._standardised(weights)
        gains = self.cov[kept] @ standard
        own = gains @ standard
        variances = own * (1 - 2 * of_parts) + of_parts**2 @ own
        influence = self.model.design.fixed @ gains.T * self.scores[kept].T
        influence -= (influence @ of_parts)[:, None]
        varies = of_parts < 1
        found = self.sandwich.moderated(
            influence[:, varies], variances[varies], self.known[kept][varies].T, weights
        )
        ratios, df = np.ones((2, len(own)))
        ratios[varies], df[varies] = found.ratios, found.df
        ratios *= self.widening[kept]
        return Spread(ratios, df)

    def degrees_of_freedom(
        self, weights: np.ndarray, kept: np.ndarray, of_parts: np.ndarray
    ) -> np.ndarray:
        """Those of the same quantities' posteriors, from the doubt about the spreads."""
        if not self.sds:
            return np.full(kept.sum(), np.inf)
        of_rows = self.sandwich.of_rows(weights)
        loads = [((of_rows @ each.matrix) ** 2).sum() for each in self.model.design.terms]
        loads.append(of_rows @ of_rows)
        gains = self.cov @ self._standardised(weights)
        shares = self.known * (gains @ self.model.design.fixed.T) ** 2
        noise = shares.sum(1) / ((shares * self.known).sum(1) + 1e-300)
        if self.model.residual:  # Only a cell's noise beyond that is free of doubt.
            noise = (noise - (self.sds[-1] ** 2).mean(0)).clip(0)
        variances = loads[-1] * noise + np.zeros((len(self.slopes), 1))
        for load, sds in zip(loads, self.sds, strict=False):
            variances += load * sds**2
        own = variances[:, kept]
        variances = own * (1 - 2 * of_parts) + (own @ of_parts**2)[:, None] + 1e-300
        return np.maximum(2 / (np.log(variances).var(0) + 1e-12), _LEAST_DF)

    def estimate(
        self, weights: np.ndarray, kept: np.ndarray, of_parts: np.ndarray | None
    ) -> Estimates:
        """Against a mean of the ``kept`` parts, or with no weights against the typical one."""
        own = Relative.of(self.logs(weights)[:, kept], of_parts)
        spread = self.spread(weights, kept, own.of_parts)
        df = self.degrees_of_freedom(weights, kept, own.of_parts)
        # The model's spreads rest on the same residuals, so a ratio below one is mostly chance.
        ratios = np.maximum(
            spread.ratios, np.minimum(spread.ratios * (1 + np.sqrt(2 / spread.df)), 1)
        )
        counts = (self.model.cells.data[:, kept] > 0).sum(0)
        if self.model.role is not LOCATION:
            counts = np.minimum(counts, (self.model.cells.data[:, kept] < 0).sum(0))
        has_zeros = (self.model.cells.data[:, kept] <= 0).any(0)
        ratios = np.maximum(ratios, least_ratios(np.where(has_zeros, counts, np.inf)))
        # The draws' variance is that of Student's t, and its square scale is wanted.
        factors = ratios * self.widening[kept] * (1 - 2 / df)
        sizes = own.logs.mean(0)
        sides = (
            2 * (each**2).mean(0)
            for each in ((own.logs - sizes).clip(max=0), (own.logs - sizes).clip(0))
        )
        below, above = (np.sqrt(factors * each + own.unknown)[None] for each in sides)
        return Estimates(sizes[None], below, above, np.minimum(df, spread.df), own.logs)
