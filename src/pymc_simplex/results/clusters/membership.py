"""Which cluster each row belongs to."""

import numpy as np
import pandas as pd
from scipy import special

from pymc_simplex._common.blocks import blocks
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.modelling.draws import at_most, n_draws
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.new_effects import noise_caveat, with_likely_effects
from pymc_simplex.tables.table import Table

_MAX_DRAWS = 1000


def mean_membership(
    record: Record,
    draws: Values,
    table: Table | None = None,
    rng: np.random.Generator | None = None,
) -> pd.DataFrame:
    """Of the fitted rows, or of those in ``table``."""
    table, clusters = table or record.table, list(record.clusters) or ["all"]
    if record.spec is None and len(clusters) == 1:
        raise ValueError(
            "Memberships need an observed variable of the flexible family, such as pms.EFD."
        )
    probabilities = np.ones((table.n_rows, len(clusters)))
    if len(clusters) > 1:
        draws = at_most(draws, _MAX_DRAWS)
        for at in blocks(table.n_rows, n_draws(draws) * len(clusters)):
            probabilities[at] = _of_rows(record, draws, table.take(at), rng)
    return pd.DataFrame(probabilities, table.rows, pd.Index(clusters, name="cluster"))


def _of_rows(
    record: Record, draws: Values, table: Table, rng: np.random.Generator | None
) -> np.ndarray:
    model = record.at(table)
    if not model.unseen:
        return model.membership(draws).mean(0)
    assert rng is not None
    draws, log_terms = with_likely_effects(model, draws, rng)
    if caveat := noise_caveat(table, log_terms):
        warn(caveat, FitWarning)
    return np.einsum("dr,drc->rc", special.softmax(log_terms, 0), model.membership(draws))
