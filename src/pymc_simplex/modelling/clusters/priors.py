"""The priors that free clusters of any family share."""

import numpy as np
from scipy import special

from pymc_simplex.modelling.pilots import once
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.terms.roles import CLUSTER
from pymc_simplex.tables.table import Table, rough_proportions

PRECISION_FACTOR = Variable("precision_factor", Prior.of("Gamma", 2, 2), "positive", (CLUSTER,))
"""A cluster's precision over the typical one. Its light tail keeps a cluster from shrinking onto a
few rows, while a wide cluster costs little."""

WIDENING = 2.0
"""The prior on the clusters' means is this much wider than the rows lie."""

# Under a flat prior a spare cluster gets almost no weight, and no data hold its other parameters.
_WEIGHT_SHAPE = 2.0
_MAX_SAMPLED_ROWS = 500
# A count of zero hides how far its log-share varies, so each is taken to add this variance.
_ZERO_COUNT_VARIANCE = 2.0
_FIXED_POINT_STEPS = 100


@once
def sample_of(table: Table) -> Table:
    """Priors, starts and labels need only be rough, so they rest on a fixed sample of the rows."""
    chosen = np.random.default_rng(0).permutation(table.n_rows)[:_MAX_SAMPLED_ROWS]
    return table.take(np.sort(chosen))


def weights(n_clusters: int) -> Variable:
    prior = Prior.of("Dirichlet", np.full(n_clusters, _WEIGHT_SHAPE))
    return Variable("weights", prior, "simplex", (CLUSTER,))


@once
def log_centre(full_table: Table) -> np.ndarray:
    """The centred logs of one cluster's mean. A prior that is flat on the simplex would put rare
    parts far too high, and so penalise each further cluster once for every rare part."""
    table = sample_of(full_table)
    alpha = rough_proportions(table).mean(0) * table.n_parts
    counts = table.values
    for _ in range(_FIXED_POINT_STEPS if table.kind == "counts" and counts.any() else 0):
        # Minka's (2000) iteration for the Dirichlet-multinomial, plus half a count a part.
        of_parts = (special.digamma(counts + alpha) - special.digamma(alpha)).sum(0)
        of_all = special.digamma(counts.sum(1) + alpha.sum()) - special.digamma(alpha.sum())
        alpha = (alpha * of_parts + 0.5) / of_all.sum()
    return np.log(alpha) - np.log(alpha).mean()


def log_shift(full_table: Table) -> Variable:
    """How far each cluster's centred logs lie from ``log_centre``."""
    table = sample_of(full_table)
    logs = np.log(rough_proportions(table))
    variance = WIDENING**2 * (logs - logs.mean(1, keepdims=True)).var(0).mean() + 1e-12
    if table.kind == "counts":
        variance += _ZERO_COUNT_VARIANCE * (table.values == 0).mean()
    prior = Prior.of("Normal", 0, float(f"{np.sqrt(variance):.2g}"))
    return Variable("log_shift", prior, "zero_sum", (CLUSTER, "part"))


def shift_to(full_table: Table, logs: np.ndarray) -> np.ndarray:
    """The ``log_shift`` that gives these log-locations."""
    return logs - logs.mean(-1, keepdims=True) - log_centre(full_table)
