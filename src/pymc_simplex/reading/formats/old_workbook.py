"""The cells of an xls workbook, from Excel 97 to 2003."""

import datetime
import io
from typing import Any

from pymc_simplex.errors import DataError
from pymc_simplex.reading.formats.sizes import check_cells
from pymc_simplex.reading.formats.workbook import choose_sheet, is_amount, shown_number
from pymc_simplex.reading.grids.grid import Grid
from pymc_simplex.reading.text.spelling import trimmed

XLS = b"\xd0\xcf\x11\xe0"


def read_old_workbook(content: bytes, sheet: str | int | None, notes: list[str]) -> Grid:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, logfile=io.StringIO()
        )
    except MemoryError:
        raise
    except Exception as error:  # A damaged file fails in any of the parser's many ways.
        raise DataError(
            f"This is not a readable xls workbook ({error}), or it has a password. Save it as xlsx."
        ) from error
    sheets = book.sheets()

    def holds_table(place: int) -> bool:
        own = sheets[place]
        rows = (own.row_values(i) for i in range(min(own.nrows, 200)))
        return not own.visibility and any(sum(is_amount(str(x)) for x in row) >= 2 for row in rows)

    chosen = sheets[choose_sheet([each.name for each in sheets], holds_table, sheet, notes)]
    check_cells(chosen.nrows, chosen.ncols)
    rows = [[_value(book, cell) for cell in row] for row in chosen.get_rows()]
    filled = [i for i, row in enumerate(rows) if any(cell != "" for cell in row)]
    return Grid([rows[i] for i in filled], [i + 1 for i in filled])


def _value(book: Any, cell: Any) -> Any:

    import xlrd

    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if isinstance(cell.value, str):
        return trimmed(cell.value)
    style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
    if cell.ctype != xlrd.XL_CELL_DATE:
        return shown_number(int(cell.value) if cell.value.is_integer() else cell.value, style)
    if "d" in style.lower() or "y" in style.lower():
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    return datetime.timedelta(seconds=round(86400 * cell.value))
