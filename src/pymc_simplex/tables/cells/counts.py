"""Tables of counts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import counted, first_cell, quoted, rows_named
from pymc_simplex.errors import DataError
from pymc_simplex.reading.text.amounts import Amounts
from pymc_simplex.reading.text.ranges import written
from pymc_simplex.registry import FLEXIBLE, SIMPLEST
from pymc_simplex.tables.columns.choice import Choice
from pymc_simplex.tables.columns.evidence import are_samples_more_even, of_one_kind
from pymc_simplex.tables.relations.sample import Sample
from pymc_simplex.tables.table import Table

MAX_TOTAL = 10**9


def whole_counts(choice: Choice, frame: pd.DataFrame, notes: list[str]) -> Table:
    """Check that the amounts are counts, and pool the rest."""
    rows = frame.index
    if choice.factors:
        raise DataError(
            f"A count model takes counts, but {quoted(choice.factors)} and the other parts have "
            f"different units. Use a model for proportions, such as {SIMPLEST['proportions']!r}, "
            "which converts them."
        )
    for block in choice.blocks():
        _check_whole(block, rows, lambda: _counts_among(choice, frame))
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


def are_whole(values: np.ndarray) -> np.ndarray:
    """Counts that were computed as share times total are whole only up to rounding. An empty cell
    passes."""
    counts = np.rint(values)
    return ~(np.abs(values - counts) > 1e-12 * np.maximum(counts, 1))


def _counts_among(choice: Choice, frame: pd.DataFrame) -> list[Any]:
    """The parts that hold whole numbers, if those are confirmed as counts. Or else ``[...]``."""
    survey = choice.survey
    if survey is None or survey.evidence or survey.caution or choice.pooled:
        return [...]
    sample = Sample.of(choice.amounts, choice.named, {})
    whole = sample.select(sample.where(sample.is_whole))
    is_most = 2 * len(whole.names) > len(sample.names) > len(whole.names)
    is_upright = are_samples_more_even(whole.filled.sum(1), whole.filled.sum(0))
    is_confirmed = is_most and is_upright and of_one_kind(whole, choice.units)
    return written(whole.names, frame.columns.tolist()) if is_confirmed else [...]


def _check_whole(amounts: Amounts, rows: pd.Index, likely_parts: Callable[[], list[Any]]) -> None:
    models = f"{SIMPLEST['proportions']!r} or {FLEXIBLE['proportions']!r}"
    instead = f"or use a model for proportions, such as {models}."
    for mask, cause in (
        (np.isnan(amounts.values), "is empty. Write 0 if nothing was counted, remove the row"),
        (amounts.below > 0, "is marked as below a detection limit. Write the count"),
    ):
        if mask.any():
            raise DataError(f"{first_cell(mask, rows, amounts.names)[0]} {cause}, {instead}")
    if (mask := ~are_whole(amounts.values)).any():
        place, i, j = first_cell(mask, rows, amounts.names)
        raise DataError(
            f"{place} holds {amounts.values[i, j]:.15g}, which is not a whole count. Give the "
            "counts themselves, name the columns that hold them with "
            + argument(parts=likely_parts())
            + f", {instead}"
        )
