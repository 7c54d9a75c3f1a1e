"""Whether a model's mean shares are those of the data.

A model that is fitted on a log scale can be right there and far off in its means, which rest on the
upper tails that it assumes.
"""

import numpy as np
from scipy import stats

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.wording import counted, quoted
from pymc_simplex.checks.predictive import as_shares
from pymc_simplex.modelling.draws import some, spaced
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.results.covariates import follows_covariates
from pymc_simplex.results.unseen import completed

MAX_FACTOR = 2.0
_TABLES = 40
_LEVEL = 0.001  # The chance of an alarm under a right model, for all parts together.


def mean_share_caveat(record: Record, draws: Values, seed: int) -> str:
    """What to say of a regression's effects and predicted means, if the observed mean shares are
    plainly outside those of simulated tables."""
    if not follows_covariates(record):
        return ""
    rng = np.random.default_rng(seed)
    table = record.table
    draws = spaced(draws, _TABLES)
    shares = as_shares(record.kind, completed(record, spaced(draws, 1), rng))[0]
    model = record.at(Rows.like(table))
    tables = (model.draw(some(draws, at), rng) for at in blocks(_TABLES, table.values.size))
    simulated = np.concatenate([as_shares(record.kind, each).mean(1) for each in tables])
    # Its least share in one more row keeps the log of a part that seldom occurs from jumping.
    is_seen = shares > 0
    floor = np.where(is_seen, shares, 1.0).min(0) / len(shares)
    logs = np.log(simulated + floor)
    gaps = logs.mean(0) - np.log(shares.mean(0) + floor)
    by_chance = stats.t.isf(_LEVEL / (2 * table.n_parts), _TABLES - 1) * logs.std(0, ddof=1)
    is_off = is_seen.any(0) & (abs(gaps) > np.maximum(by_chance, np.log(MAX_FACTOR)))
    if not is_off.any():
        return ""
    ranked = np.argsort(-abs(gaps) * is_off)[: is_off.sum()]
    worst = ranked[0]
    return (
        f"The model's mean shares are far from the data's for {counted(len(ranked), 'part')} of "
        f"{table.n_parts:,}: {quoted(np.array(table.parts)[ranked], 5)}. The first has "
        f"{100 * simulated[:, worst].mean():.2g}% in the model and "
        f"{100 * shares[:, worst].mean():.2g}% in the data. So do not quote its effects or "
        'predicted means. Fit.changes(reference="total") gives the changes in the data\'s shares.'
    )
