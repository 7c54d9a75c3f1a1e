"""Proportions with zeros, cells below a detection limit and empty cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex.data.limits import given_limits, limit_ratios
from pymc_simplex.data.parts import REST, Choice
from pymc_simplex.data.table import Cell, Table
from pymc_simplex.data.wording import by_part, counted, first_cell, listing, quoted, rows_named
from pymc_simplex.errors import DataError, DataWarning, warn

ZEROS = ("censored", "absent", "replace")
# Martin-Fernandez, Barcelo-Vidal and Pawlowsky-Glahn (2003) found this to distort least.
REPLACEMENT_SHARE = 0.65
_GAP_MODELS = "dirichlet, fd, efd, dfd, edfd, logistic_normal or basis_independent"


@dataclass(frozen=True)
class ZeroRules:
    """What the user asked for, and what the model can take."""

    zeros: str | None
    detection_limit: Any
    takes_zeros: bool
    takes_gaps: bool


def close_proportions(
    choice: Choice, frame: pd.DataFrame, rules: ZeroRules, notes: list[str]
) -> Table:
    """Mark each cell, pool the rest, and close each row over its measured cells."""
    rows, parts = frame.index, choice.parts
    values, cells, limits = _mark_cells(choice, frame, rules, notes)
    if choice.n_pooled:
        values, cells, limits = _pool(values, cells, limits, choice.n_named, notes)
    with np.errstate(over="ignore"):
        sums = values.sum(1)
    _check_measured(values, sums, cells, rows, parts)
    if rules.zeros == "replace":
        values = _replace(values, cells, limits, rows, parts, notes)
        cells, limits = np.where(cells == Cell.CENSORED, 0, cells), np.zeros(values.shape)
    table = Table(
        kind="proportions",
        values=np.ascontiguousarray(values / sums[:, None]),
        parts=parts,
        rows=rows,
        cells=np.ascontiguousarray(cells, np.int8),
        limits=np.ascontiguousarray(limit_ratios(values, cells, limits, rows, parts)),
        scale=sums,
    )
    check_model_takes(table, rules)
    if cells.any():
        for cell, meaning in (
            (Cell.CENSORED, "below a detection limit (censored)"),
            (Cell.ABSENT, "absent"),
            (Cell.MISSING, "not measured (integrated out)"),
        ):
            if (mask := cells == cell).any():
                notes.append(f"Cells taken as {meaning}: {by_part(mask, parts)}.")
    return table


def check_model_takes(table: Table, rules: ZeroRules) -> None:
    """Refuse zeros and gaps that the model has no likelihood for."""
    names = [name for side in table.sides for name in side] or list(table.parts)
    values, cells = (array.reshape(table.n_rows, -1) for array in (table.values, table.cells))
    if not rules.takes_gaps and cells.any():
        missing = cells == Cell.MISSING
        mask, what, remedy = (
            (missing, "empty cells", "fill in or remove those rows")
            if missing.any()
            else (cells != 0, "censored or absent cells", 'pass zeros="replace"')
        )
        raise DataError(
            f"This model has no likelihood for {what}: {by_part(mask, names)}, in "
            f"{rows_named(table.rows, mask.any(1))}. Use {_GAP_MODELS}, or {remedy}."
        )
    if not rules.takes_zeros and (zero := (values == 0) & (cells == Cell.MEASURED)).any():
        likelihoods = "" if rules.takes_gaps else f" (these two need {_GAP_MODELS})"
        raise DataError(
            f"This model cannot take zeros as they are, and there are {by_part(zero, names)}, in "
            f"{rows_named(table.rows, zero.any(1))}. Say what they mean:\n"
            '- zeros="censored": too small to detect, below detection_limit;\n'
            f'- zeros="absent": the part is truly not there{likelihoods};\n'
            '- zeros="replace": put a small value in their place.\n'
            'Or use a model that takes zeros: "hybrid" for proportions, and a count model such as '
            '"dm" or "efdm" if the values are counts.'
        )


def _mark_cells(
    choice: Choice, frame: pd.DataFrame, rules: ZeroRules, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values (zero where not measured), each cell's state, and limits in the data's units."""
    amounts = choice.amounts
    missing, marked = np.isnan(amounts.values), amounts.below > 0
    values = np.where(missing, 0, amounts.values)
    zero = (amounts.values == 0) & ~marked
    censored = marked | zero if rules.zeros in ("censored", "replace") else marked
    cells = np.zeros(values.shape, np.int8)
    cells[missing], cells[censored] = Cell.MISSING, Cell.CENSORED
    if rules.zeros == "absent":
        cells[zero] = Cell.ABSENT

    limits = np.where(marked, amounts.below, np.where(censored, np.inf, 0))
    if rules.detection_limit is not None:
        given = given_limits(rules.detection_limit, choice, frame)
        wanted = np.isinf(limits) & ~np.isnan(given)
        limits[wanted] = given[wanted]
        if not wanted.any():
            notes.append("detection_limit was not used: no censored cell of those parts needs one.")
        elif (under := (values > 0) & (values < given * (1 - 1e-9)) & wanted.any(0)).any():
            warn(
                f"Measured values lie below detection_limit ({by_part(under, amounts.names)}), and "
                "were kept as measured. Check that the limit is in the data's own units.",
                DataWarning,
            )
    if (unknown := np.isinf(limits)).any():
        # A column with no measured value gets no limit: as a part it is refused later.
        smallest = np.nan_to_num(np.where(values > 0, values, np.inf).min(0), posinf=0)
        limits = np.where(unknown, smallest, limits)
        used = np.flatnonzero(unknown.any(0) & (smallest > 0))
        notes.append(
            "Where no detection limit was given, the column's smallest measured value stands for "
            f"it: {listing(f'{smallest[j]:g} for {amounts.names[j]!r}' for j in used)}. "
            "Set it with detection_limit."
        )
    return values, cells, limits


def _pool(
    values: np.ndarray, cells: np.ndarray, limits: np.ndarray, n_named: int, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Replace the columns after the first ``n_named`` by their sum."""
    amount, limit = values[:, n_named:].sum(1), limits[:, n_named:].sum(1)
    pooled = cells[:, n_named:]
    missing, measured = (pooled == Cell.MISSING).any(1), amount > 0
    # With nothing measured, the sum is censored if any term is, and otherwise a zero like them.
    empty = np.where((pooled == Cell.CENSORED).any(1), Cell.CENSORED, pooled[:, 0])
    cell = np.where(missing, Cell.MISSING, np.where(measured, Cell.MEASURED, empty))
    for mask, choice in (
        (missing, "pools an empty cell, so it is taken as not measured"),
        (
            (cell == Cell.MEASURED) & (limit > 0),
            "pools measured and censored cells, and the latter count as half their limits",
        ),
        (cell == Cell.CENSORED, "pools no measured cell, so it lies below the sum of the limits"),
    ):
        if mask.any():
            notes.append(f"In {counted(int(mask.sum()), 'row')}, {REST!r} {choice}.")
    return (
        np.column_stack([values[:, :n_named], (amount + limit / 2) * (cell == Cell.MEASURED)]),
        np.column_stack([cells[:, :n_named], cell]),
        np.column_stack([limits[:, :n_named], limit * (cell == Cell.CENSORED)]),
    )


def _check_measured(
    values: np.ndarray, sums: np.ndarray, cells: np.ndarray, rows: pd.Index, parts: tuple[str, ...]
) -> None:
    if not sums.all():
        raise DataError(
            f"Every part is zero, empty or below its limit in {rows_named(rows, sums == 0)}, so "
            "there are no proportions. Correct or remove each such row."
        )
    if np.isinf(sums).any():
        raise DataError(
            f"The total overflows in {rows_named(rows, np.isinf(sums))}. Use larger units."
        )
    if (never := cells.all(0)).any():
        raise DataError(
            f"No row has a measured value of {quoted(np.array(parts)[never])}, so nothing can be "
            "learnt about it. Leave it out of parts=[...], or pool it into the rest."
        )


def _replace(
    values: np.ndarray,
    cells: np.ndarray,
    limits: np.ndarray,
    rows: pd.Index,
    parts: tuple[str, ...],
    notes: list[str],
) -> np.ndarray:
    """Multiplicative replacement: row totals and the ratios of measured parts stay as they are."""
    censored = cells == Cell.CENSORED
    small = REPLACEMENT_SHARE * limits
    kept = 1 - small.sum(1, keepdims=True) / values.sum(1, keepdims=True)
    if (no_room := censored & (kept <= 0)).any():
        raise DataError(
            f"{first_cell(no_room, rows, parts)[0]}: the replacements would exceed the row's "
            "total. Give a smaller detection_limit, in the data's own units."
        )
    if censored.any():
        notes.append(
            f"Replaced zeros and cells below a limit ({by_part(censored, parts)}) by "
            f"{REPLACEMENT_SHARE} times the detection limit, and scaled the other parts down to "
            "keep each row's total."
        )
    return np.where(censored, small, values * kept)
