"""Reading a table from a file, as people save them."""

import os
from pathlib import Path

import pandas as pd

from pymc_simplex.data.readers.columns import typed_columns
from pymc_simplex.data.readers.delimited import read_delimited
from pymc_simplex.data.readers.grid import Grid
from pymc_simplex.data.readers.layout import find_table
from pymc_simplex.data.readers.workbook import read_workbook
from pymc_simplex.data.transposing import transposed
from pymc_simplex.errors import DataError, DataNotice, warn

MAX_BYTES = 500_000_000


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    last_line: int | None = None,
    transpose: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file, whatever its encoding, number style and layout.

    Everything is detected by default. What is skipped or assumed is reported in a ``DataNotice``,
    and a file that could be read in two ways raises a ``DataError`` that names the argument which
    settles it.

    Parameters
    ----------
    path
        The file. Its content decides the format, not its extension.
    sheet
        A workbook's sheet, by name or by number from 1.
    encoding
        A text file's encoding, such as ``"cp1250"``.
    separator
        One character, or ``"tab"`` or ``"space"``.
    decimal
        ``"."`` or ``","``: the decimal mark in cells such as ``1,234``.
    header
        The line that names the columns, counted from 1; 0 if none does.
    last_line
        The table's last line, counted from 1.
    transpose
        Whether the file has its samples in columns.

    Returns
    -------
    DataFrame
        A row for each sample. ``12.5%`` is read as 12.5, and an empty cell as NaN. A cell below a
        detection limit stays text among its column's numbers, as ``"<0.01"`` or ``"bdl"``, so the
        limit survives any filter, sort or join.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "soil.csv")
    ...     _ = path.write_text("sand;silt;clay\\n77,5;19,5;3\\n80,1;19,9;<0,5\\n")
    ...     read_table(path)
       sand  silt  clay
    0  77.5  19.5   3.0
    1  80.1  19.9  <0.5
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"read_table takes a file's path, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal={decimal!r} must be '.' or ','.")
    for name, line in (("header", header), ("last_line", last_line)):
        if line is not None and (not isinstance(line, int) or line < 0):
            raise DataError(f"{name}={line!r} must be the number of a line, counted from 1.")
    notes: list[str] = []
    try:
        grid = _read_grid(Path(path).expanduser(), sheet, encoding, separator, notes)
        layout = find_table(grid, header, last_line, notes)
        frame = pd.DataFrame(typed_columns(layout, grid.separator, decimal, notes))
    except DataError as error:
        where = " (These are arguments of read_table.)" if "=" in str(error).split(". ")[-1] else ""
        raise DataError(f"{os.fspath(path)}: {error}{where}") from None
    if "" in frame.columns:
        if frame[""].dtype.kind == "f" or frame.shape[1] == 1:
            frame = frame.rename(columns={"": "column 1"})
        else:
            frame = frame.set_index("").rename_axis(None)
    for note in notes:
        warn(f"{Path(path).name}: {note}", DataNotice)
    return transposed(frame) if transpose else frame


def _read_grid(
    path: Path,
    sheet: str | int | None,
    encoding: str | None,
    separator: str | None,
    notes: list[str],
) -> Grid:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise DataError(
                f"The file is larger than {MAX_BYTES // 10**6} MB, the most that is read. "
                "Read it with pandas, and pass the DataFrame."
            )
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"The file cannot be opened ({error.strerror}). Check the path.") from error
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, sheet, notes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("This is an old xls workbook, or one with a password. Save it as xlsx.")
    if sheet is not None:
        raise DataError("This is a text file, which has no sheets. Leave out sheet=.")
    return read_delimited(content, encoding, separator, notes)
