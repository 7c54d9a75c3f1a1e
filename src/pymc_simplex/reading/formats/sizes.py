"""How much is read. The limits hold for the table itself, however small it was packed."""

from pymc_simplex.errors import DataError

MAX_BYTES = 500_000_000
MAX_CELLS = 100_000_000
MAX_ROWS = 1_000_000
# A long table becomes a much shorter one, so more of it may be read.
MAX_LONG_ROWS = 5_000_000
_ROOM_FOR_NOTES = 1_000


def check_bytes(n_bytes: int, what: str = "The file") -> None:
    if n_bytes > MAX_BYTES:
        raise DataError(
            f"{what} is larger than {MAX_BYTES // 10**6} MB, the most that is read. "
            "Read it with pandas, and pass the DataFrame."
        )


def check_cells(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MAX_CELLS:
        raise DataError(
            f"The table has {n_rows:,} rows of {n_columns:,} columns, and at most {MAX_CELLS:,} "
            "cells are taken. Remove the rarest parts or some samples first."
        )


def check_length(n_lines: int, max_rows: int) -> None:
    if n_lines > max_rows + _ROOM_FOR_NOTES:
        raise DataError(
            f"There are more than {max_rows:,} rows, the most that are read. "
            f"Read the file with pandas, and pass a sample of up to {max_rows:,}."
        )
