"""What a fit says of contrasts, by the route that suits its model and the reference."""

from functools import cached_property

import numpy as np
import pandas as pd

from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.inference.laplace.posterior import obstacle
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION, PRESENCE
from pymc_simplex.results.changes import fold_changes, smooths
from pymc_simplex.results.changes.contrasts import Contrast
from pymc_simplex.results.changes.estimates import Estimates
from pymc_simplex.results.changes.independent import PartFits
from pymc_simplex.results.changes.reference import TOTAL, Reference
from pymc_simplex.results.changes.sandwich.variance import Sandwich, Spread
from pymc_simplex.results.changes.shares import ShareFits, mean_shares
from pymc_simplex.results.changes.understatement import (
    UNDERSTATED_BELOW,
    shares_taken_up,
    understatement_caveat,
)


class Evidence:
    """It keeps what several questions share. ``every_draw`` may lack the group effects, which all
    of ``draws`` have. ``seed`` fixes what must be simulated."""

    def __init__(self, record: Record, draws: Values, every_draw: Values, seed: int) -> None:
        self.record = record
        self.draws = draws
        self.every_draw = every_draw
        self.seed = seed
        self._under_loads: tuple[np.ndarray, PartFits] | None = None

    @cached_property
    def sandwich(self) -> Sandwich:
        return Sandwich.of(self.record, self.draws, LOCATION)

    @cached_property
    def amounts(self) -> PartFits | None:
        """None unless each part is a regression of its own."""
        if obstacle(self.record):
            return None
        return PartFits.of(self.record, self.every_draw, LOCATION)

    @cached_property
    def presence(self) -> PartFits:
        return PartFits.of(self.record, self.every_draw, PRESENCE)

    @cached_property
    def shares(self) -> np.ndarray:
        return mean_shares(self.record, self.draws, self.seed)

    @cached_property
    def _share_fits(self) -> ShareFits:
        return ShareFits.of(self.record, self.shares)

    @cached_property
    def _taken_up(self) -> np.ndarray:
        return shares_taken_up(self.record, self.draws)

    @property
    def is_understated(self) -> np.ndarray:
        """For each part, whether the model's own coefficients and effects are too small."""
        return self._taken_up < UNDERSTATED_BELOW

    def understatement(self, remedy: str) -> str:
        return understatement_caveat(self.record.table, self._taken_up, remedy)

    def marked(self, table: pd.DataFrame, remedy: str) -> pd.DataFrame:
        """A table by part, with a column and a warning if any part is understated."""
        if not self.is_understated.any():
            return table
        warn(self.understatement(remedy), FitWarning)
        parts = np.array(self.record.table.parts)[self.is_understated]
        return table.assign(understated=table.index.isin(parts, "part"))

    def spread(self, weights: np.ndarray) -> Spread:
        """Of a contrast of the coefficients as they are, which sum to zero over the parts."""
        count = self.record.table.n_parts
        if self.amounts is None:
            return self.sandwich.spread(weights @ self.draws["coef"], weights)
        return self.amounts.spread(weights, np.ones(count, bool), np.full(count, 1 / count))

    def estimate(self, contrast: Contrast, reference: Reference, kept: np.ndarray) -> Estimates:
        """Of the ``kept`` parts' log fold changes."""
        if reference.label == TOTAL and self.sandwich.has_smooths:
            return smooths.in_mean_shares(self.record, self.draws, self.sandwich, contrast, kept)
        if reference.label == TOTAL:
            return self._share_fits.estimate(self.sandwich, contrast, kept)
        if self.amounts is None:
            return fold_changes.estimate(
                self.record, self.draws, self.sandwich, contrast, reference, kept
            )
        if reference.log_loads is not None:
            return self._with_loads(reference.log_loads).estimate(
                contrast.weights, kept, np.zeros(kept.sum())
            )
        return self.amounts.estimate(contrast.weights, kept, reference.weights(kept))

    def of_presence(self, contrast: Contrast, kept: np.ndarray) -> Estimates:
        """Of the ``kept`` parts' log odds ratios."""
        if self.record.predictors[PRESENCE].smooths:
            return smooths.in_presence(self.record, self.draws, contrast, kept)
        return self.presence.estimate(contrast.weights, kept, np.zeros(kept.sum()))

    def _with_loads(self, log_loads: np.ndarray) -> PartFits:
        if self._under_loads is None or not np.array_equal(self._under_loads[0], log_loads):
            # A load is that of the whole row, and the values are closed over its measured parts.
            measured = 1 - (self.shares * (self.record.table.values == 0)).sum(1)
            fits = PartFits.under_loads(self.record, log_loads + np.log(measured), self.seed)
            self._under_loads = log_loads, fits
        return self._under_loads[1]
