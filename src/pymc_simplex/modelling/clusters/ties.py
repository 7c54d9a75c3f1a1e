"""Rows that share a part's least value, on which a free cluster can close in."""

import numpy as np

from pymc_simplex._common.remedies import argument
from pymc_simplex._common.wording import listing, short
from pymc_simplex.errors import DataWarning, warn
from pymc_simplex.tables.cells.marking import smallest_positive
from pymc_simplex.tables.table import Table

_LEAST_SHARE, _LEAST_ROWS = 0.25, 10


def warn_of_floors(table: Table) -> None:
    """Laboratories often write the detection limit for anything below it."""
    if table.kind != "proportions":
        return
    amounts = table.amounts
    floors = smallest_positive(amounts)
    ties = np.isclose(amounts, floors, rtol=1e-9, atol=0).sum(0, where=amounts > 0)
    tied = np.flatnonzero(ties >= max(_LEAST_SHARE * table.n_rows, _LEAST_ROWS))
    if len(tied):
        cells = listing(f"{ties[j]} have {floors[j]:g} of {short(table.parts[j])}" for j in tied)
        warn(
            f"Of {table.n_rows:,} rows, {cells}, which is that part's least value. Clusters may "
            "follow such ties, and not types of rows. If they stand for anything below a limit, "
            "set them to zero and pass "
            + argument(zeros="censored")
            + ". Or leave the part out of "
            + argument(parts=[...])
            + ".",
            DataWarning,
        )
