"""What is known of each cell of the parts, with the pooled columns summed into the rest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.wording import counted, listing, short
from pymc_simplex.errors import DataWarning, warn
from pymc_simplex.reading.text.amounts import Amounts
from pymc_simplex.tables.cells.limits import given_limits
from pymc_simplex.tables.columns.choice import REST, Choice
from pymc_simplex.tables.table import Cell


@dataclass(frozen=True)
class Marked:
    """Every array has shape (rows, columns), and amounts are in the parts' unit.

    Attributes
    ----------
    values
        Zero where a cell is not measured.
    cells
        A ``Cell`` for each value.
    stated, guessed
        A censored cell's limit, as far as the user or the file gave it, and as far as neither did.
    """

    values: np.ndarray
    cells: np.ndarray
    stated: np.ndarray
    guessed: np.ndarray

    @property
    def limits(self) -> np.ndarray:
        return self.stated + self.guessed


def mark_cells(
    choice: Choice, frame: pd.DataFrame, zeros: str | None, detection_limit: Any, notes: list[str]
) -> Marked:
    given = None
    if detection_limit is not None:
        given = given_limits(detection_limit, choice, frame)
        _check_given(choice, given, zeros, notes)
    blocks = (_mark(amounts, limits, zeros) for amounts, limits in _with_limits(choice, given))
    named = next(blocks)
    if not choice.pooled:
        return named
    rest = _pool(blocks, len(frame), notes)
    return Marked(
        np.column_stack([named.values, rest.values]),
        np.column_stack([named.cells, rest.cells]),
        np.column_stack([named.stated, rest.stated]),
        np.column_stack([named.guessed, rest.guessed]),
    )


def _with_limits(choice: Choice, given: np.ndarray | None) -> Iterator[tuple[Amounts, Any]]:
    start = 0
    for block in choice.blocks():
        yield block, np.nan if given is None else given[:, start : start + len(block.names)]
        start += len(block.names)


def _lack_limits(amounts: Amounts, zeros: str | None) -> np.ndarray:
    """The censored cells that do not state their own limit."""
    lacking = np.isinf(amounts.below)
    if zeros in ("censored", "replace"):
        lacking |= (amounts.values == 0) & (amounts.below == 0)
    return lacking


def _check_given(choice: Choice, given: np.ndarray, zeros: str | None, notes: list[str]) -> None:
    is_used, under = False, []
    for amounts, limits in _with_limits(choice, given):
        wanted = (_lack_limits(amounts, zeros) & ~np.isnan(limits)).any(0)
        counts = ((amounts.values > 0) & (amounts.values < limits * (1 - 1e-9)) & wanted).sum(0)
        under += [f"{counts[j]} in {short(amounts.names[j])}" for j in np.flatnonzero(counts)]
        is_used |= bool(wanted.any())
    if not is_used:
        notes.append("detection_limit was not used: no censored cell of those parts needs one.")
    if under:
        warn(
            f"Measured values lie below detection_limit ({listing(under)}), and were kept as "
            "measured. Check that the limit is in the data's own units.",
            DataWarning,
        )


def _mark(amounts: Amounts, given: Any, zeros: str | None) -> Marked:
    missing, lacking = np.isnan(amounts.values), _lack_limits(amounts, zeros)
    values = np.where(missing, 0, amounts.values)
    cells = np.zeros(values.shape, np.int8)
    if zeros == "absent":
        cells[values == 0] = Cell.ABSENT
    cells[missing], cells[lacking | (amounts.below > 0)] = Cell.MISSING, Cell.CENSORED
    stated = np.where(lacking, np.nan_to_num(given), amounts.below)
    # A column with no measured value gets no limit: as a part it is refused later.
    return Marked(values, cells, stated, (lacking & np.isnan(given)) * smallest_positive(values))


def smallest_positive(values: np.ndarray) -> np.ndarray:
    """Of each column, or zero if it has none."""
    return np.nan_to_num(values.min(0, where=values > 0, initial=np.inf), posinf=0)


def _pool(blocks: Iterable[Marked], n_rows: int, notes: list[str]) -> Marked:
    """The sum of the pooled columns, as one column.

    Only stated limits add to it. A rare part's smallest value says little about its zeros, and
    hundreds of such guesses would add up to more than was measured.
    """
    amount, stated, smallest = np.zeros(n_rows), np.zeros(n_rows), np.inf
    has = {cell: np.zeros(n_rows, bool) for cell in (Cell.ABSENT, Cell.CENSORED, Cell.MISSING)}
    unstated = np.zeros(n_rows, bool)
    for block in blocks:
        amount += block.values.sum(1)
        stated += block.stated.sum(1)
        smallest = block.values.min(where=block.values > 0, initial=smallest)
        unstated |= ((block.cells == Cell.CENSORED) & (block.stated == 0)).any(1)
        for cell, rows in has.items():
            rows |= (block.cells == cell).any(1)
    # With nothing measured, the sum is censored if any term is, and otherwise a zero like them.
    cells = np.select(
        [has[Cell.MISSING], amount > 0, has[Cell.CENSORED], has[Cell.ABSENT]],
        [Cell.MISSING, Cell.MEASURED, Cell.CENSORED, Cell.ABSENT],
    )
    measured, censored = cells == Cell.MEASURED, cells == Cell.CENSORED
    for rows, choice in (
        (cells == Cell.MISSING, "pools an empty cell, so it is taken as not measured"),
        (
            measured & (stated > 0),
            "pools measured and censored cells, and the latter count as half their stated limits",
        ),
        (measured & unstated, "pools censored cells with no stated limit, which add nothing to it"),
        (censored, "pools no measured cell, so it lies below a limit"),
    ):
        if rows.any():
            notes.append(f"In {counted(int(rows.sum()), 'row')}, {REST!r} {choice}.")
    guessed = (censored & unstated) * (smallest if np.isfinite(smallest) else 0)
    return Marked((amount + stated / 2) * measured, cells, stated * censored, guessed)
