"""The residuals of every cell and the tests of every row, from one pass over the table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from pymc_simplex._common.wording import rows_named
from pymc_simplex.checks.predictive import column_labels
from pymc_simplex.checks.residuals.cells import cell_scores, mean_shares
from pymc_simplex.checks.residuals.outliers import row_tests
from pymc_simplex.checks.residuals.replicates import left_out
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

_DRAWS = 2000
_MANY_ROUGH = 0.05


@dataclass(frozen=True)
class Residuals:
    """
    Attributes
    ----------
    cells, fitted
        Rows by parts: the residuals, and the mean shares that the other rows predict.
    rows
        Each row's ``q_value``, ``p_value`` and the ``parts`` at fault.
    """

    cells: pd.DataFrame
    fitted: pd.DataFrame
    rows: pd.DataFrame
    caveat: str

    def outliers(self, fdr: float) -> pd.DataFrame:
        return self.rows[self.rows["q_value"] <= fdr].sort_values("p_value", kind="stable")


def residuals_of(
    record: Record, draws: Values, rng: np.random.Generator, progressbar: bool
) -> Residuals:
    pieces = []
    for rows in left_out(record, draws, _DRAWS, rng, progressbar):
        scores = cell_scores(rows, rng)
        tests = row_tests(record, draws, rows, scores, rng)
        pieces.append((scores, mean_shares(rows), *tests, rows.is_rough))
    scores, means, p_values, parts, is_rough = map(np.concatenate, zip(*pieces, strict=True))
    labels = record.table.rows
    columns = pd.Index(column_labels(record), name="part")
    q_values = stats.false_discovery_control(p_values)
    return Residuals(
        pd.DataFrame(scores, labels, columns),
        pd.DataFrame(means, labels, columns),
        pd.DataFrame({"q_value": q_values, "p_value": p_values, "parts": parts}, labels),
        _caveat(labels, is_rough),
    )


def _caveat(labels: pd.Index, is_rough: np.ndarray) -> str:
    """A few such rows are just the outlying ones, which stand out all the same."""
    if is_rough.mean() <= _MANY_ROUGH:
        return ""
    return (
        f"Importance sampling could only partly leave out {rows_named(labels, is_rough, 3)}, since "
        "each moves the posterior much. A misfit of such a row may look smaller than it is."
    )
