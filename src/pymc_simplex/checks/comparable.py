"""What a contrast can and cannot show, where some cells are absent or were not measured."""

import numpy as np
from scipy import stats

from pymc_simplex.checks.sandwich import Sandwich
from pymc_simplex.data.table import Cell, Table
from pymc_simplex.data.wording import quoted
from pymc_simplex.errors import FitWarning, warn

_LEVEL = 0.01  # The chance of any warning about presence, where that follows no covariate.
_CENSOR = 'If a zero means too small to detect, fit with zeros="censored".'


def comparable_parts(
    table: Table, sandwich: Sandwich, weights: np.ndarray, label: str
) -> np.ndarray:
    """Whether the rows that hold each part determine the contrast ``weights`` of the design.

    It warns of the parts that occurred but cannot be compared, and of those whose being there
    changes with the contrast, which no fold change shows.
    """
    parts = np.array(table.parts)
    one_sided = _one_sided(table, sandwich.design, weights[None])
    if one_sided.any():
        warn(
            f"For {label}, there is no fold change of {quoted(parts[one_sided])}: on one side, "
            "each is absent or unmeasured in every row. Their rows are empty, which does not mean "
            f"unchanged. {_CENSOR}",
            FitWarning,
        )
    if (varying := ~one_sided & _presence_differs(table, sandwich, weights, _LEVEL)).any():
        warn(
            f"For {label}, {quoted(parts[varying])} are absent more often on one side. The fold "
            f"changes compare only the rows that hold a part, and do not show that. {_CENSOR}",
            FitWarning,
        )
    return table.values.any(0) & ~one_sided


def gap_caveat(table: Table, sandwich: Sandwich) -> str:
    """What to say of a regression's effects and predictions if its gaps follow its terms."""
    terms = np.eye(sandwich.design.shape[1])[1:]
    follows = _one_sided(table, sandwich.design, terms)
    for weights in terms:
        follows |= _presence_differs(table, sandwich, weights, _LEVEL / len(terms))
    if not follows.any():
        return ""
    return (
        f"Whether {quoted(np.array(table.parts)[follows])} are there depends on the covariates, "
        "and the model takes it to be the same in every row. So its shares and effects miss that, "
        f"and rest on the prior alone where no row holds a part. {_CENSOR}"
    )


def _one_sided(table: Table, design: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """The parts that occurred, but not in rows that determine all these contrasts."""
    holds = np.isin(table.cells, (Cell.MEASURED, Cell.CENSORED)) & table.informative[:, None]
    scales = np.sqrt((design**2).mean(0))
    wanted = contrasts / scales
    wanted /= np.linalg.norm(wanted, axis=1, keepdims=True)
    found = np.zeros(table.n_parts, bool)
    for j in np.flatnonzero(table.values.any(0) & table.cells.any(0) & ~holds.all(0)):
        known = design[holds[:, j]] / scales
        reached = wanted @ np.linalg.pinv(known, rcond=1e-10) @ known
        found[j] = np.abs(reached - wanted).max() > 1e-6
    return found


def _presence_differs(
    table: Table, sandwich: Sandwich, weights: np.ndarray, level: float
) -> np.ndarray:
    """The score test of the contrast in each part's share of absent cells. Its variance is that of
    independent rows, or that of the groups if it is larger."""
    absent = (table.cells == Cell.ABSENT).astype(float)
    if not absent.any():
        return np.zeros(table.n_parts, bool)
    of_rows = weights @ np.linalg.pinv(sandwich.design)
    by_unit = sandwich.units(weights) @ (of_rows[:, None] * (absent - absent.mean(0)))
    variances = np.maximum(of_rows @ of_rows * absent.var(0), (by_unit**2).sum(0))
    limit = stats.norm.isf(level / 2 / absent.any(0).sum())
    return (variances > 0) & (by_unit.sum(0) ** 2 > limit**2 * variances)
