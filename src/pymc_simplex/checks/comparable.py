"""Which parts a contrast can be worked for, where some cells are absent or were not measured."""

import numpy as np
from scipy import stats

from pymc_simplex.data.table import Cell, Table
from pymc_simplex.data.wording import quoted
from pymc_simplex.errors import FitWarning, warn

_LEVEL = 0.01  # The chance of any warning about presence, where that follows no covariate.


def comparable_parts(
    table: Table, design: np.ndarray, weights: np.ndarray, label: str
) -> np.ndarray:
    """Whether the rows that hold each part determine the contrast ``weights`` of the design.

    It warns of the parts that occurred but cannot be compared, and of those whose being there
    changes with the contrast, which no fold change shows.
    """
    parts, seen = np.array(table.parts), table.values.any(0)
    holds = np.isin(table.cells, (Cell.MEASURED, Cell.CENSORED)) & table.informative[:, None]
    comparable = seen.copy()
    for j in np.flatnonzero(seen & table.cells.any(0)):
        comparable[j] = _is_estimable(design, holds[:, j], weights)
    if (one_sided := seen & ~comparable).any():
        warn(
            f"For {label}, there is no fold change of {quoted(parts[one_sided])}: on one side, "
            "each is absent or unmeasured in every row. Their rows are empty, which does not mean "
            'unchanged. If a zero means too small to detect, fit with zeros="censored".',
            FitWarning,
        )
    if (varying := comparable & _presence_differs(table, design, weights)).any():
        warn(
            f"For {label}, {quoted(parts[varying])} are absent more often on one side. The fold "
            "changes compare only the rows that hold a part, and do not show that. If a zero means "
            'too small to detect, fit with zeros="censored".',
            FitWarning,
        )
    return comparable


def _is_estimable(design: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> bool:
    scales = np.sqrt((design**2).mean(0))
    known, wanted = design[rows] / scales, weights / scales
    reached = wanted @ np.linalg.pinv(known, rcond=1e-10) @ known
    return bool(np.linalg.norm(reached - wanted) <= 1e-6 * np.linalg.norm(wanted))


def _presence_differs(table: Table, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The score test of the contrast in each part's share of absent cells."""
    absent = (table.cells == Cell.ABSENT).astype(float)
    if not absent.any():
        return np.zeros(table.n_parts, bool)
    of_rows = weights @ np.linalg.pinv(design)
    errors = np.linalg.norm(of_rows) * absent.std(0)
    limit = stats.norm.isf(_LEVEL / 2 / absent.any(0).sum())
    return (errors > 0) & (np.abs(of_rows @ absent) > limit * errors)
