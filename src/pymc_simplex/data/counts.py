"""Tables of counts."""

import numpy as np
import pandas as pd

from pymc_simplex.data.amounts import Amounts
from pymc_simplex.data.parts import Choice
from pymc_simplex.data.table import Table
from pymc_simplex.data.wording import counted, first_cell, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.registry import FLEXIBLE, SIMPLEST

MAX_TOTAL = 10**9


def whole_counts(choice: Choice, rows: pd.Index, notes: list[str]) -> Table:
    """Check that the amounts are counts, and pool the rest."""
    for block in choice.blocks():
        _check_whole(block, rows)
    with np.errstate(over="ignore"):
        counts = np.rint(choice.sums()[0])
    totals = np.minimum(counts, MAX_TOTAL + 1).sum(1)
    if (too_large := totals > MAX_TOTAL).any():
        raise DataError(
            f"The counts in {rows_named(rows, too_large)} add up to more than {MAX_TOTAL:,}, the "
            "largest total that can be fitted. Counts so large are as good as proportions: use a "
            "model for those."
        )
    if (empty := totals == 0).any():
        notes.append(
            f"Nothing was counted in {counted(int(empty.sum()), 'row')} of {len(empty):,}: "
            f"{rows_named(rows, empty)}. Such rows are kept, and add nothing to the fit."
        )
    if evidence := _evidence_of_percentages(choice, totals):
        notes.append(
            f"{evidence}, so these may be percentages. They were taken as counts, each row as a "
            "sample of about 100 items. If they are percentages, give the counts themselves, or "
            f"use a model for proportions, such as {SIMPLEST['proportions']!r}."
        )
    return Table(
        kind="counts",
        values=np.ascontiguousarray(counts, np.int64),
        parts=choice.parts,
        rows=rows,
        cells=np.zeros(counts.shape, np.int8),
        limits=np.zeros(counts.shape),
        scale=np.ones(len(counts)),
    )


def _evidence_of_percentages(choice: Choice, totals: np.ndarray) -> str | None:
    if any("%" in choice.units[name].text for name in choice.named if name in choice.units):
        return "The parts' unit is %"
    # Each rounding adds an error of variance 1/12 to the total.
    rounding = max(3 * np.sqrt((len(choice.named) + len(choice.pooled)) / 12), 1)
    if np.mean(np.abs(totals - 100) <= min(rounding, 5)) >= 0.8:
        return "The rows add up to 100, within rounding"
    return None


def _check_whole(amounts: Amounts, rows: pd.Index) -> None:
    counts = np.rint(amounts.values)
    models = f"{SIMPLEST['proportions']!r} or {FLEXIBLE['proportions']!r}"
    instead = f"or use a model for proportions, such as {models}"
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
