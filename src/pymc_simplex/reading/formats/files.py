"""From a file's bytes to a DataFrame: the content decides which reader takes it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pymc_simplex._common.remedies import argument
from pymc_simplex.errors import DataError
from pymc_simplex.reading.facts import Facts, facts_of
from pymc_simplex.reading.formats import archives, biom, delimited, dialects, parquet, statistical
from pymc_simplex.reading.formats.old_workbook import XLS, read_old_workbook
from pymc_simplex.reading.formats.sizes import MAX_ROWS, check_bytes, check_length
from pymc_simplex.reading.formats.unread import check_is_read
from pymc_simplex.reading.formats.workbook import read_workbook
from pymc_simplex.reading.grids.block import Block, cut_block, with_block
from pymc_simplex.reading.grids.columns import typed_columns
from pymc_simplex.reading.grids.layout import find_table


@dataclass(frozen=True)
class Options:
    """The arguments of ``read_table``, and the most rows to read."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    last_line: int | None = None
    max_rows: int = MAX_ROWS

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(argument(decimal=self.decimal) + " must be '.' or ','.")
        for name, line in (("header", self.header), ("last_line", self.last_line)):
            if line is not None and (not isinstance(line, int) or line < 0):
                raise DataError(
                    argument(**{name: line}) + " must be the number of a line, counted from 1."
                )


def read_file(path: Path, options: Options, notes: list[str]) -> tuple[pd.DataFrame, Facts]:
    """The table as the file has it, not transposed."""
    try:
        check_bytes(path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"The file cannot be opened ({error.strerror}). Check the path.") from error
    check_is_read(content)
    content, sheet = archives.unpacked(content, options.sheet, notes)
    check_is_read(content)
    if program := statistical.program_of(content):
        _check_no_layout(options, None if program == "R" else sheet, program)
        return statistical.read_statistical(
            program, content, sheet, options.max_rows, notes
        ), Facts()
    if biom.is_biom(content):
        _check_no_layout(options, sheet, "BIOM")
        return biom.read_biom(content)
    if parquet.is_parquet(content):
        _check_no_layout(options, sheet, "Parquet")
        frame = parquet.read_parquet(content)
        return frame, facts_of(frame)
    if content.startswith((archives.ZIP, XLS)):
        read_cells = read_old_workbook if content.startswith(XLS) else read_workbook
        grid = read_cells(content, sheet, notes)
        check_length(len(grid.rows), options.max_rows)
        read = _read_cells(dialects.recognise(grid, None, None, notes), None, options, notes)
    else:
        text = delimited.decoded(content, options.encoding, notes)
        del content  # A large file should not be held twice.
        read = _read_text(text, sheet, options, notes)
    assert read is not None
    frame, facts = read
    if "" in frame.columns:
        if frame[""].dtype.kind == "f" or frame.shape[1] == 1:
            frame = frame.rename(columns={"": "column 1"})
        else:
            frame = frame.set_index("").rename_axis(None)
    return frame, facts


def _check_no_layout(options: Options, sheet: str | int | None, kind: str) -> None:
    for name, value in (vars(options) | {"sheet": sheet}).items():
        if value is not None and name != "max_rows":
            raise DataError(
                f"This {kind} file states its own layout. Leave out "
                + argument(**{name: ...})
                + "."
            )


def _read_text(
    text: str, sheet: str | int | None, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, Facts] | None:
    check_length(text.count("\n") - text.count("\n\n"), options.max_rows)
    text, description = dialects.without_prose(text)
    text, separator = delimited.separated(text, options.separator)
    narrow, block = (text, None) if description else cut_block(text, separator)
    if block:
        own: list[str] = []
        dialect = dialects.recognise(delimited.split(narrow, separator), None, sheet, own)
        # A dialect that describes the columns must see them all.
        if dialect.facts == Facts() and (read := _read_cells(dialect, block, options, own)):
            notes += own
            return read
    dialect = dialects.recognise(delimited.split(text, separator), description, sheet, notes)
    return _read_cells(dialect, None, options, notes)


def _read_cells(
    dialect: dialects.Dialect, block: Block | None, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, Facts] | None:
    """``block`` holds a large table's middle columns. None if they need reading cell by cell."""
    header = dialect.header if options.header is None else options.header
    decimal = options.decimal or dialect.decimal
    layout = find_table(dialect.grid, header, options.last_line, notes)
    frame: pd.DataFrame | None = pd.DataFrame(
        typed_columns(layout, dialect.grid.separator, decimal, dialect.text, notes)
    )
    if block:
        frame = with_block(frame, block, layout, decimal)
    return None if frame is None else (frame, dialect.facts | Facts(units=layout.units))
