"""One contrast's estimates for all parts, and their tests."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from pymc_simplex.results.changes.typical import typical_weights
from pymc_simplex.tables.table import Table

# A part that occurs in fewer rows than this, and in under a third, can hardly be called. So it gets
# less weight in the q-values. The weights ignore the covariates, and keep the false discovery rate.
_ENOUGH_ROWS = 10
# Zeros have small residuals whatever the coefficient, and a few rows may have them by luck. So a
# sandwich variance is at least 0.8 of the posterior's for a part that occurs in up to 10 rows, and
# 0.4 of it from 30 rows on, with a straight line between.
_MIN_RATIOS, _AT_ROWS = (0.8, 0.4), (10, 30)


@dataclass(frozen=True)
class Estimates:
    """``sizes`` are (versions, parts), and an interval or a call must hold for every version.

    The first is the model's own, and any second has its understatement undone. Under loads a third
    is least squares on the log amounts, for the parts that are understated.

    Attributes
    ----------
    below, above
        The standard errors to either side, which differ where the posterior is skewed.
    logs
        Draws of the first version, if it has any.
    shares
        How much of a real change the model reports.
    """

    sizes: np.ndarray
    below: np.ndarray
    above: np.ndarray
    df: np.ndarray | float
    logs: np.ndarray | None = None
    shares: np.ndarray | float = 1.0
    is_understated: np.ndarray | bool = False

    @property
    def towards_zero(self) -> np.ndarray:
        return np.where(self.sizes > 0, self.below, self.above)

    def interval(self, prob: float) -> tuple[np.ndarray, np.ndarray]:
        half = stats.t.ppf((1 + prob) / 2, self.df)
        return (self.sizes - half * self.below).min(0), (self.sizes + half * self.above).max(0)

    def p_values(self, threshold: float) -> np.ndarray:
        """Of a change of exactly the threshold (McCarthy and Smyth's TREAT). A part that is its own
        reference has none."""
        errors = np.where(self.below[0] > 0, self.towards_zero, np.nan)
        tails = [
            stats.t.sf((abs(self.sizes) + x) / errors, self.df) for x in (-threshold, threshold)
        ]
        signs_differ = (np.ptp(np.sign(self.sizes), axis=0) > 0) & (self.below[0] > 0)
        return np.where(signs_differ, 1.0, np.add(*tails).max(0))


@dataclass(frozen=True)
class Relative:
    """Draws of changes against the mean of the parts with the weights ``of_parts``. ``unknown`` is
    the variance that comes from not knowing those weights."""

    logs: np.ndarray
    of_parts: np.ndarray
    unknown: float = 0.0

    @classmethod
    def of(cls, logs: np.ndarray, of_parts: np.ndarray | None) -> "Relative":
        """With no weights, against the typical part."""
        weights, unknown = typical_weights(logs) if of_parts is None else (of_parts, 0.0)
        return cls(logs - (logs @ weights)[:, None], weights, unknown)


def occurrences(table: Table) -> np.ndarray:
    return (table.values > 0).sum(0)


def least_ratios(counts: np.ndarray) -> np.ndarray:
    """Of a sandwich variance to the model's own, for parts that occur in so many rows."""
    return np.interp(counts, _AT_ROWS, _MIN_RATIOS)


def q_values(p_values: np.ndarray, counts: np.ndarray, n_rows: int) -> np.ndarray:
    """Benjamini and Hochberg's, weighted by the rows that each part occurs in. None is below its
    p-value."""
    tested = np.isfinite(p_values)
    found = np.full(len(p_values), np.nan)
    if tested.any():
        weights = np.minimum(counts[tested] / min(_ENOUGH_ROWS, n_rows / 3), 1) ** 2
        weighted = np.minimum(p_values[tested] * weights.mean() / weights, 1.0)
        found[tested] = np.maximum(stats.false_discovery_control(weighted), p_values[tested])
    return found
