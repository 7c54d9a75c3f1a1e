"""The cells of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading.grids.grid import Grid, UnsavedFormula
from pymc_simplex.reading.text.spelling import read_duration, read_number, trimmed


def read_workbook(content: bytes, sheet: str | int | None, notes: list[str]) -> Grid:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read(content, sheet, notes)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged archive fails in zipfile, XML or openpyxl alike.
        raise DataError(
            f"This is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _read(content: bytes, sheet: str | int | None, notes: list[str]) -> Grid:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True)
    sheets = book.worksheets
    titles = [each.title for each in sheets]
    chosen = sheets[choose_sheet(titles, lambda place: _has_table(sheets[place]), sheet, notes)]
    rows = [[_value(cell) for cell in row] for row in _rows(chosen)]
    if any(isinstance(cell, UnsavedFormula) for row in rows for cell in row):
        saved = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        results = {
            (i, j): _value(cell)
            for i, row in enumerate(_rows(saved[chosen.title]))
            for j, cell in enumerate(row)
            if isinstance(rows[i][j], UnsavedFormula)
            and (cell.value is not None or cell.data_type != "n")
        }
        # A program that cannot calculate stores 0 for each formula, and asks for a calculation.
        placeholders = (0, "", datetime.time(), datetime.timedelta())
        if not (all(r in placeholders for r in results.values()) and _awaits_calculation(content)):
            for (i, j), result in results.items():
                rows[i][j] = result
    filled = [i for i, row in enumerate(rows) if any(cell != "" for cell in row)]
    return Grid([rows[i] for i in filled], [i + 1 for i in filled])


def _awaits_calculation(content: bytes) -> bool:
    # openpyxl reports this flag as set even where the file lacks it.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in books)


def _rows(sheet: Any, most: int | None = None) -> Any:
    sheet.reset_dimensions()  # Some programs declare a wrong size, which would cut the table.
    return sheet.iter_rows(max_row=most)


def choose_sheet(
    titles: list[str],
    holds_table: Callable[[int], bool],
    wanted: str | int | None,
    notes: list[str],
) -> int:
    """The place of the sheet that is wanted, or else of the one visible sheet with a table."""
    if wanted is not None:
        keys = [title.strip().casefold() for title in titles]
        numbers = [str(i + 1) for i in range(len(titles))]
        key = str(wanted).strip().casefold()
        for known in (numbers,) if isinstance(wanted, int) else (keys, numbers):
            if key in known:
                return known.index(key)
        raise DataError(
            f"There is no sheet {wanted!r}. Give its number from 1, or one of {quoted(titles)}."
        )
    if len(titles) == 1:
        return 0
    tables = list(filter(holds_table, range(len(titles))))
    if len(tables) != 1:
        choices = quoted([titles[place] for place in tables] or titles)
        raise DataError(
            f"It is not clear which sheet holds the data: {choices}. Pass "
            + argument(sheet=...)
            + "."
        )
    notes.append(f"Read the sheet {titles[tables[0]]!r}, out of {quoted(titles)}.")
    return tables[0]


def _has_table(sheet: Any) -> bool:
    return sheet.sheet_state == "visible" and any(
        sum(cell.data_type == "f" or is_amount(str(cell.value)) for cell in row) >= 2
        for row in _rows(sheet, 200)
    )


def is_amount(text: str) -> bool:
    return read_number(text) is not None or read_duration(text) is not None


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "f":
        return UnsavedFormula(value if isinstance(value, str) else "=")
    if isinstance(value, str):
        return trimmed(value)
    # A duration of a day or more, in a format for times, comes as a date near the epoch.
    is_early = isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 3, 1)
    if is_early and not re.search("[dy]", cell.number_format.lower()):
        return value - datetime.datetime(1899, 12, 31)
    return shown_number(value, cell.number_format or "") if cell.data_type == "n" else value


def shown_number(value: float, style: str) -> float:
    """A percentage as it is shown, which is also what a CSV export and a "<0.1%" beside it hold."""
    return float(f"{100 * value:.15g}") if "%" in re.sub(r'"[^"]*"|\\.', "", style) else value
