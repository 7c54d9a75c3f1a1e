"""Tables of counts."""

import numpy as np
import pandas as pd

from pymc_simplex.data.parts import Choice
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import first_cell, rows_named
from pymc_simplex.errors import DataError

MAX_TOTAL = 10**9


def whole_counts(choice: Choice, rows: pd.Index) -> Table:
    """Check that the amounts are counts, and pool the rest."""
    amounts = choice.amounts
    counts = np.rint(amounts.values)
    instead = "or use a model for proportions, such as 'dirichlet' or 'efd'"
    for mask, cause in (
        (np.isnan(counts), f"is empty. Write 0 if nothing was counted, remove the row, {instead}"),
        (amounts.below > 0, f"is marked as below a detection limit. Write the count, {instead}"),
        (
            # Counts that were computed as share times total are whole only up to rounding.
            np.abs(amounts.values - counts) > 1e-12 * np.maximum(counts, 1),
            "holds {value:.15g}, which is not a whole count. Give the counts themselves, name the "
            f"columns that hold them with parts=[...], {instead}",
        ),
    ):
        if mask.any():
            place, i, j = first_cell(mask, rows, amounts.names)
            raise DataError(f"{place} {cause.format(value=amounts.values[i, j])}.")
    too_large = np.minimum(counts, MAX_TOTAL + 1).sum(1) > MAX_TOTAL
    if too_large.any():
        raise DataError(
            f"The counts in {rows_named(rows, too_large)} add up to more than {MAX_TOTAL:,}, the "
            "largest total that can be fitted. Counts so large are as good as proportions: use a "
            "model for those."
        )
    if choice.n_pooled:
        named, pooled = np.split(counts, [choice.n_named], axis=1)
        counts = np.column_stack([named, pooled.sum(1)])
    return Table(
        kind="counts",
        values=np.ascontiguousarray(counts, np.int64),
        parts=choice.parts,
        rows=rows,
        cells=np.zeros(counts.shape, np.int8),
        limits=np.zeros(counts.shape),
        scale=np.ones(len(counts)),
    )
