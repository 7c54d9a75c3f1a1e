"""Proportions with zeros, cells below a detection limit and empty cells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex import registry
from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import by_part, first_cell, listing, quoted, rows_named, short
from pymc_simplex.errors import DataError
from pymc_simplex.reading.totals import constant_total
from pymc_simplex.tables.cells.limits import limit_ratios
from pymc_simplex.tables.cells.marking import Marked, mark_cells, smallest_positive
from pymc_simplex.tables.columns.choice import Choice
from pymc_simplex.tables.table import Cell, Table

ZEROS = ("censored", "absent", "replace")
# Martin-Fernandez, Barcelo-Vidal and Pawlowsky-Glahn (2003) found this to distort least.
REPLACEMENT_SHARE = 0.65
_GAP_MODELS = f"{', '.join(registry.TAKE_GAPS[:-1])} or {registry.TAKE_GAPS[-1]}"


@dataclass(frozen=True)
class ZeroRules:
    """What the user asked for, and what the model can take."""

    zeros: str | None
    detection_limit: Any
    takes_zeros: bool
    takes_gaps: bool
    fitted: Table | None = None  # For new rows, which need not show every part or its limit.


def close_proportions(
    choice: Choice, frame: pd.DataFrame, rules: ZeroRules, notes: list[str]
) -> Table:
    """Mark each cell, pool the rest, and close each row over its measured cells."""
    rows, parts = frame.index, choice.parts
    marked = mark_cells(choice, frame, rules.zeros, rules.detection_limit, notes)
    if rules.fitted is not None and "limits" in rules.fitted.reading:
        unstated = (marked.cells == Cell.CENSORED) & (marked.stated == 0)
        marked = replace(marked, guessed=unstated * np.array(rules.fitted.reading["limits"]))
    values, cells, limits = marked.values, marked.cells, marked.limits
    with np.errstate(over="ignore"):
        sums = values.sum(1)
    _check_sums(sums, rows)
    if rules.fitted is None and (never := cells.all(0)).any():
        raise DataError(
            f"No row has a measured value of {quoted(np.array(parts)[never])}, so nothing can "
            "be learnt about it. Leave it out of "
            + argument(parts=[...])
            + ", or pool it into the rest."
        )
    if marked.guessed.any() and rules.fitted is not None:
        notes.append("Where no detection limit was given, that of the fitted rows stands for it.")
    elif marked.guessed.any():
        notes.append(_report_guesses(marked, sums, parts, rules.zeros == "replace"))
    if rules.zeros == "replace":
        values = _replace(values, cells, limits, rows, parts, notes)
        cells, limits = np.where(cells == Cell.CENSORED, 0, cells), np.zeros(values.shape)
    total = _usual_total(sums, cells, rules.fitted) if limits.any() else None
    table = Table(
        kind="proportions",
        values=np.ascontiguousarray(values / sums[:, None]),
        parts=parts,
        rows=rows,
        cells=np.ascontiguousarray(cells, np.int8),
        limits=np.ascontiguousarray(limit_ratios(values, cells, limits, rows, parts, total)),
        scale=sums,
        reading={"limits": _usual_limits(marked)},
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


def _usual_total(sums: np.ndarray, cells: np.ndarray, fitted: Table | None) -> float | None:
    if fitted is not None:
        sums, cells = fitted.scale.ravel(), fitted.cells.reshape(-1, fitted.n_parts)
    return constant_total(sums[~np.isin(cells, (Cell.CENSORED, Cell.MISSING)).any(1)])


def _usual_limits(marked: Marked) -> list[float]:
    """Each part's median limit, or its smallest measured value if no cell is censored."""
    limits, usual = marked.limits, smallest_positive(marked.values)
    for j in np.flatnonzero(limits.any(0)):
        usual[j] = np.median(limits[limits[:, j] > 0, j])
    return usual.tolist()


def check_model_takes(table: Table, rules: ZeroRules) -> None:
    """Refuse zeros and gaps that the model has no likelihood for."""
    names = [name for side in table.sides for name in side] or list(table.parts)
    values, cells = (array.reshape(table.n_rows, -1) for array in (table.values, table.cells))
    if not rules.takes_gaps and cells.any():
        missing = cells == Cell.MISSING
        mask, what, remedy = (
            (missing, "empty cells", "fill in or remove those rows")
            if missing.any()
            else (cells != 0, "censored or absent cells", ("pass " + argument(zeros="replace")))
        )
        raise DataError(
            f"This model has no likelihood for {what}: {by_part(mask, names)}, in "
            f"{rows_named(table.rows, mask.any(1))}. Use {_GAP_MODELS}, or " + remedy + "."
        )
    if not rules.takes_zeros and (zero := (values == 0) & (cells == Cell.MEASURED)).any():
        likelihoods = "" if rules.takes_gaps else f" (these two need {_GAP_MODELS})"
        raise DataError(
            f"This model cannot take zeros as they are, and there are {by_part(zero, names)}, "
            f"in {rows_named(table.rows, zero.any(1))}. Say what they mean:\n"
            "- " + argument(zeros="censored") + ": too small to detect, below detection_limit;\n"
            "- " + argument(zeros="absent") + f": the part is truly not there{likelihoods};\n"
            "- " + argument(zeros="replace") + ": put a small value in their place.\n"
            f'Or use a model that takes zeros: "{registry.TAKES_ZEROS}" for proportions, and a '
            f'count model such as "{registry.SIMPLEST["counts"]}" or '
            f'"{registry.FLEXIBLE["counts"]}" if the values are counts.'
        )


def _report_guesses(
    marked: Marked, sums: np.ndarray, parts: tuple[str, ...], replaced: bool
) -> str:
    """Which limits were guessed, and how much of a row rests on them."""
    guesses = marked.guessed.max(0)
    used = listing(f"{guesses[j]:g} for {short(parts[j])}" for j in np.flatnonzero(guesses))
    mass = marked.guessed.sum(1)
    # A replacement is taken out of the row's total, and a censored cell comes on top of it.
    shares = REPLACEMENT_SHARE * mass / sums if replaced else mass / (sums + mass)
    effect = "added a mass of" if replaced else "let the censored cells add a mass of up to"
    return (
        "Where no detection limit was given, the column's smallest measured value stands for it: "
        f"{used}. These guesses {effect} {100 * shares.mean():.3g}% of a row on average, and "
        f"{100 * shares.max():.3g}% at most. Set the limits with detection_limit."
    )


def _check_sums(sums: np.ndarray, rows: pd.Index) -> None:
    if not sums.all():
        raise DataError(
            f"Every part is zero, empty or below its limit in {rows_named(rows, sums == 0)}, so "
            "there are no proportions. Correct or remove each such row."
        )
    if np.isinf(sums).any():
        raise DataError(
            f"The total overflows in {rows_named(rows, np.isinf(sums))}. Use larger units."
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
