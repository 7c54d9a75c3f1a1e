"""Check an approximate likelihood by fresh Markov chains under the posterior's draws.

The log-likelihood's gradient is the data's sufficient statistics less the density's. So an error in
the second is an error in the gradient, which needs no normaliser to be seen.
"""

import numpy as np

from pymc_simplex.families.hybrid.numerics.reweighting import Rows, mean_over_draws
from pymc_simplex.tables.table import Table

_CHECKED = 50
_TABLES, _LEAST_TABLES = 6000, 600  # Over all the checked draws.
_MOST_ROWS = 2_000_000


def checked_draws(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _CHECKED)).astype(int)


def fitted_statistics(
    rng: np.random.Generator, natural: np.ndarray, table: Table, n_tables: int = _TABLES
) -> np.ndarray:
    """Each row's, on average over draws of (rows or 1, natural parameters)."""
    count = max(
        min(n_tables * table.n_rows, _MOST_ROWS), min(n_tables, _LEAST_TABLES) * table.n_rows
    )
    rows = Rows.of(natural)
    return mean_over_draws(rng, rows.natural, rows.repeats, table.n_parts, count)[rows.places]


def largest_shift(draws: np.ndarray, errors: np.ndarray) -> float:
    """By how many standard deviations these errors in each row's gradient move a parameter's mean,
    to first order. ``draws`` are (draws, rows or 1, parameters)."""
    centred = draws - draws.mean(0)
    tilt = (centred * (errors if draws.shape[1] > 1 else errors.sum(0))).sum((1, 2))
    spreads = centred.std(0)
    shifts = np.tensordot(tilt, centred, 1) / len(draws) / np.where(spreads > 0, spreads, np.inf)
    return float(abs(shifts).max())
