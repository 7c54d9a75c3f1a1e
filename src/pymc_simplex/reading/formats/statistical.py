"""The files of R, Stata and SPSS, through their usual libraries."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import quoted
from pymc_simplex.errors import DataError
from pymc_simplex.reading.formats.sizes import MAX_CELLS, check_cells, check_length

_MARKS = {
    "R": rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{5,}\n",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
}


def program_of(content: bytes) -> str | None:
    return next((name for name, mark in _MARKS.items() if re.match(mark, content)), None)


def read_statistical(
    program: str, content: bytes, sheet: str | int | None, max_rows: int, notes: list[str]
) -> pd.DataFrame:
    readers: dict[str, Callable[[], pd.DataFrame]] = {
        "R": lambda: _chosen(_r_objects(content), sheet, notes),
        "Stata": lambda: _read_stata(content, max_rows),
        "SPSS": lambda: _read_spss(content, max_rows),
    }
    try:
        frame = readers[program]()
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged file fails in any of a parser's many ways.
        raise DataError(
            f"This is not a readable {program} file ({error}). Save the table again, or as CSV."
        ) from error
    check_length(len(frame), max_rows)
    check_cells(*frame.shape)
    frame.attrs = {}
    return frame.rename(columns=str)


def _r_objects(content: bytes) -> dict[str, Any]:
    import rdata

    is_workspace = content.startswith(b"RD")
    with warnings.catch_warnings(action="ignore"):  # Of classes such as tibbles, which do no harm.
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times}
        found = rdata.conversion.convert(parsed, constructors)
    return {str(k): v for k, v in found.items()} if isinstance(found, dict) else {"": found}


def _dates(days: Any, _: Any) -> Any:
    return pd.to_datetime(pd.Series(days, dtype=float), unit="D").to_numpy()


def _times(seconds: Any, _: Any) -> Any:
    return pd.to_datetime(pd.Series(seconds, dtype=float), unit="s").to_numpy()


def _chosen(objects: dict[str, Any], sheet: str | int | None, notes: list[str]) -> pd.DataFrame:
    tables = {name: each for name, each in objects.items() if getattr(each, "ndim", 0) == 2}
    names = list(tables)
    if not names:
        raise DataError("This R file holds no data frame and no matrix. Save one with saveRDS.")
    if isinstance(sheet, int) and 1 <= sheet <= len(names):
        sheet = names[sheet - 1]
    if sheet is None and len(names) == 1:
        sheet = names[0]
    if not isinstance(sheet, str) or sheet not in tables:
        raise DataError(
            f"The file holds the tables {quoted(names)}. Choose one, as with "
            + argument(sheet=names[0])
            + "."
        )
    if len(objects) > 1:
        notes.append(f"Read the object {sheet!r}, out of {quoted(objects)}.")
    table = tables[sheet]
    frame = pd.DataFrame(table.to_pandas() if hasattr(table, "to_pandas") else table)
    frame = frame.rename_axis(index=None, columns=None)
    # R numbers the rows that have no names.
    is_numbered = frame.index.tolist() == list(range(1, len(frame) + 1))
    return frame.reset_index(drop=True) if is_numbered else frame


def _read_stata(content: bytes, max_rows: int) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(content), iterator=True, preserve_dtypes=False) as reader:
        width = max(len(reader.variable_labels()), 1)
        # One row past a limit is enough to refuse the file.
        frame = reader.read(min(2 * max_rows + 1000, MAX_CELLS // width) + 1)
    return _with_plain_amounts(frame)


def _read_spss(content: bytes, max_rows: int) -> pd.DataFrame:
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.sav")
        path.write_bytes(content)
        about = pyreadstat.read_sav(str(path), metadataonly=True)[1]
        check_length(about.number_rows or 0, max_rows)
        check_cells(about.number_rows or 0, about.number_columns or 0)
        return _with_plain_amounts(pyreadstat.read_sav(str(path), apply_value_formats=True)[0])


def _with_plain_amounts(frame: pd.DataFrame) -> pd.DataFrame:
    """A label on one code, such as 999 for "refused", makes a category of a column of amounts."""
    for name, column in frame.select_dtypes("category").items():
        is_text = [isinstance(level, str) for level in column.cat.categories]
        if 2 * sum(is_text) < len(is_text):
            frame[name] = column.astype(object).infer_objects()
    return frame
