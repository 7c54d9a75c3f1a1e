"""Reading a table from a file, as people save them."""

import os
from pathlib import Path

import pandas as pd

from pymc_simplex._common.remedies import Remedy, message_of, pieces_of
from pymc_simplex._common.wording import quoted
from pymc_simplex._help.public import public
from pymc_simplex.errors import DataError, DataNotice, DataWarning, warn
from pymc_simplex.reading.facts import Facts, facts_of, with_facts
from pymc_simplex.reading.formats.files import Options, read_file
from pymc_simplex.reading.text.units import read_unit
from pymc_simplex.reading.transposing import transposed


@public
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
    r"""Read a table from a file, whatever its format, encoding, number style and layout.

    It takes CSV, TSV, Excel, Parquet and BIOM files, those of R, Stata and SPSS, the tables of
    QIIME 2, mothur, MetaPhlAn, HUMAnN, Bracken, PANGAEA and GEOROC, and gzip or zip around any.

    Everything is detected by default. What is skipped or assumed is reported in a ``DataNotice``,
    and a file that could be read in two ways raises a ``DataError`` that names the argument which
    settles it.

    Parameters
    ----------
    path : path
        The file. Its content decides the format, not its extension.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1. Also one of several files in a zip
        archive, of several labels in a mothur file, or of several objects in an R file.
    encoding : str, optional
        A text file's encoding, such as ``"cp1250"``.
    separator : str, optional
        One character, or ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark in cells such as ``1,234``.
    header : int, optional
        The line that names the columns, counted from 1; 0 if none does.
    last_line : int, optional
        The table's last line, counted from 1.
    transpose : bool, default False
        Whether to swap rows and columns, for a file with its samples in columns, as in BIOM.

    Returns
    -------
    DataFrame
        The table, transposed only if asked. ``12.5%`` is read as 12.5, and an empty cell as NaN.
        A cell below a detection limit stays text among its column's numbers, as ``"<0.01"`` or
        ``"bdl"``, so the limit survives any filter, sort or join.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "soil.csv")
    ...     _ = path.write_text("sand;silt;clay\n77,5;19,5;3\n80,1;19,9;<0,5\n")
    ...     read_table(path)
       sand  silt  clay
    0  77.5  19.5   3.0
    1  80.1  19.9  <0.5
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"read_table takes a file's path, not a {type(path).__name__}.")
    frame = read_for_use(path, Options(sheet, encoding, separator, decimal, header, last_line))
    if transpose:
        frame, facts = transposed(frame, facts_of(frame))
        frame = with_facts(frame, facts | Facts(file_width=frame.shape[1]))
    units = {unit[1:]: unit.text for unit in map(read_unit, facts_of(frame).units.values()) if unit}
    if len(units) > 1:
        warn(
            f"{Path(path).name}: The columns have different units ({quoted(units.values())}), and "
            "are returned unconverted. A fit converts them, by the units that this DataFrame keeps "
            "in its attrs. A merge loses those, so join covariates with metadata=.",
            DataWarning,
        )
    return frame


def read_for_use(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """The table, not transposed, with what its format says of the columns (``Facts``) in attrs."""
    notes: list[str] = []
    try:
        frame, facts = read_file(Path(path).expanduser(), options, notes)
    except DataError as error:
        raise UnreadFile(f"{os.fspath(path)}: " + message_of(error)) from None
    for note in notes:
        warn(f"{Path(path).name}: " + note, DataNotice)
    return with_facts(frame, facts | Facts(path=Path(path).name, file_width=frame.shape[1]))


class UnreadFile(DataError):
    """Any remedies in its message are arguments of ``read_table``."""

    def __str__(self) -> str:
        has_remedies = any(isinstance(each, Remedy) for each in pieces_of(self.args[0]))
        return str(self.args[0]) + " (These are arguments of read_table.)" * has_remedies
