"""Reading a table from a file."""

from typing import Any

import pandas as pd

from pymc_simplex.data.transposing import transposed


def read_table(path: Any, *, transpose: bool = False) -> pd.DataFrame:
    """Read a CSV file."""
    frame = pd.read_csv(path)
    return transposed(frame) if transpose else frame
