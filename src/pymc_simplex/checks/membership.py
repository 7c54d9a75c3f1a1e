"""Which cluster each row belongs to."""

import numpy as np
import pandas as pd

from pymc_simplex._blocks import blocks
from pymc_simplex.checks.fitted import at_most, n_draws
from pymc_simplex.data.table import Table
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

_MAX_DRAWS = 1000


def mean_membership(record: Record, draws: Values, table: Table | None = None) -> pd.DataFrame:
    """Of the fitted rows, or of those in ``table``."""
    table, clusters = table or record.table, list(record.clusters) or ["all"]
    if record.is_custom and len(clusters) == 1:
        raise ValueError(
            "Memberships need an observed variable of the flexible family, such as pms.EFD."
        )
    probabilities = np.ones((table.n_rows, len(clusters)))
    if len(clusters) > 1:
        draws = at_most(draws, _MAX_DRAWS)
        for at in blocks(table.n_rows, n_draws(draws) * len(clusters)):
            probabilities[at] = record.membership(draws, table.take(at)).mean(0)
    return pd.DataFrame(probabilities, table.rows, pd.Index(clusters, name="cluster"))
