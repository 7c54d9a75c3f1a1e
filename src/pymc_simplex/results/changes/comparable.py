"""What a contrast can and cannot show, where some cells are absent or were not measured."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, stats

from pymc_simplex._common.remedies import argument, joined
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import LOCATION, PRESENCE
from pymc_simplex.results.changes.contrasts import Contrast
from pymc_simplex.results.changes.sandwich.variance import Sandwich
from pymc_simplex.results.covariates import has_slopes
from pymc_simplex.tables.table import Cell, Table, covariates_of

_LEVEL = 0.01  # The chance of any warning about presence, where that follows no covariate.
_CENSOR = "If a zero means too small to detect, fit with " + argument(zeros="censored") + "."


def comparable_parts(
    record: Record, sandwich: Sandwich, contrast: Contrast, counts_zeros: bool
) -> np.ndarray:
    """Whether the rows that hold each part determine the contrast.

    It warns of the parts that occurred but cannot be compared, and of those whose being there
    changes with the contrast, which no fold change shows, unless it ``counts_zeros``.
    """
    table = record.table
    if not contrast.weights.any():  # Only a smooth moves, and it widens where it has no data.
        return table.values.any(0)
    if counts_zeros:  # Only a part that was never measured on one side has no mean share there.
        unknown = _one_sided(table, sandwich.design, contrast.weights[None], Cell.ABSENT)
        if not unknown.any():
            return table.values.any(0)
    weights = contrast.weights
    label = contrast.label
    parts = np.array(table.parts)
    one_sided = _one_sided(table, sandwich.design, weights[None])
    if one_sided.any():
        warn(
            f"For {label}, there is no fold change of {quoted(parts[one_sided])}: on one side, "
            "each is absent or unmeasured in every row. Their rows are empty, which does not mean "
            "unchanged. " + _CENSOR,
            FitWarning,
        )
    of_rows = sandwich.of_rows(weights)
    units = [sandwich.units(weights)]
    if (varying := ~one_sided & _presence_differs(table, of_rows, units, _LEVEL)).any():
        warn(
            f"For {label}, these are absent more often on one side: {quoted(parts[varying])}. "
            "The fold changes compare only the rows that hold a part, and do not show that. "
            'changes(of="presence") does. ' + _CENSOR,
            FitWarning,
        )
    return table.values.any(0) & ~one_sided


def determined_parts(table: Table, design: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """The same for several contrasts, with no warning."""
    return table.values.any(0) & ~_one_sided(table, design, contrasts)


def gap_caveat(record: Record) -> str:
    """What to say of effects and predictions, if gaps follow terms that the model leaves out."""
    table = record.table
    parts = np.array(record.table.parts)
    if not table.cells.any() or record.spec is None:
        return ""
    covariates = covariates_of(table)
    designs = {role: each.slopes.columns(covariates) for role, each in record.predictors.items()}
    of_presence = designs.pop(PRESENCE, np.ones((table.n_rows, 1)))
    unknown, follows = np.zeros((2, table.n_parts), bool)
    if has_slopes(record):
        terms = np.eye(designs[LOCATION].shape[1])[1:]
        unknown = _one_sided(table, designs[LOCATION], terms)
        if of_presence.shape[1] > 1:  # Where a part is always absent, its amount hardly matters.
            unknown &= _one_sided(table, designs[LOCATION], terms, Cell.ABSENT)
    columns = np.hstack([each[:, 1:] for each in (*designs.values(), of_presence[:, :1])])
    left = columns - of_presence @ np.linalg.lstsq(of_presence, columns)[0]
    left = left[:, left.std(0) > 1e-6 * columns.std(0)]
    for of_rows in left.T:
        units = [each.columns(covariates).T for each in record.spec.groups if each.column is None]
        follows |= _presence_differs(table, of_rows, units, _LEVEL / left.shape[1])
    caveats: list[str] = []
    if follows.any():
        caveats.append(
            f"Whether {quoted(parts[follows])} are there depends on covariates that the "
            "formula for presence lacks, so the shares and effects miss that. Add them to "
            + argument(presence=...)
            + ". "
            + _CENSOR
        )
    if unknown.any():
        caveats.append(
            f"For some values of the covariates no row holds {quoted(parts[unknown])}, so the "
            "shares and effects there rest on the prior alone."
        )
    return joined(" ", caveats)


def _one_sided(table: Table, design: np.ndarray, contrasts: np.ndarray, *also: Cell) -> np.ndarray:
    """The parts that occurred, but not in rows that determine all these contrasts. Cells of the
    kinds ``also`` count as occurring."""
    holds = np.isin(table.cells, (Cell.MEASURED, Cell.CENSORED)) & table.informative[:, None]
    holds |= np.isin(table.cells, also)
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
    table: Table, of_rows: np.ndarray, units: Sequence[sparse.csr_array], level: float
) -> np.ndarray:
    """The score test of a contrast of the rows, in each part's share of absent cells. Its variance
    is that of independent rows, or that of any of the ``units`` if it is larger."""
    absent = (table.cells == Cell.ABSENT).astype(float)
    if not absent.any():
        return np.zeros(table.n_parts, bool)
    scores = of_rows[:, None] * (absent - absent.mean(0))
    of_units = [((each @ scores) ** 2).sum(0) for each in units]
    variances = np.max([of_rows @ of_rows * absent.var(0), *of_units], 0)
    limit = stats.norm.isf(level / 2 / absent.any(0).sum())
    return (variances > 0) & (scores.sum(0) ** 2 > limit**2 * variances)
