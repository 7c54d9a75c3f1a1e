"""Clusters that hold no row, and yet keep the weight that their prior gives them."""

import numpy as np

from pymc_simplex._wording import counted, quoted
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.modelling.clusters.labels import cluster_sizes
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.fitted import at_most
from pymc_simplex.results.membership import mean_membership

TOPIC = "empty clusters"
_EMPTY = 0.5  # A cluster is empty if fewer rows than this are expected to belong to it.
_MIN_SHARE = 0.01
_MAX_PRIOR_ROWS = 2  # No default prior gives a cluster the weight of more rows than this.
_DRAWS = 200


def empty_cluster_findings(record: Record, draws: Values) -> list[Finding]:
    """It is no problem of the posterior's, so the fit passes. Its predictions need the caveat."""
    n_clusters, n_rows = len(record.clusters), record.table.n_rows
    if n_clusters < 2 or _MAX_PRIOR_ROWS * n_clusters < _MIN_SHARE * n_rows:
        return []
    if record.stored is not None:
        return []
    draws = at_most(draws, _DRAWS)
    weights = cluster_sizes(record, draws).mean(0)
    is_empty = mean_membership(record, draws).sum().to_numpy() < _EMPTY
    share = weights[is_empty].sum()
    if share < _MIN_SHARE:
        return []
    message = (
        f"{counted(int(is_empty.sum()), 'cluster')} of {n_clusters} "
        f"{'is' if is_empty.sum() == 1 else 'are'} empty: "
        f"{quoted(np.array(record.clusters)[is_empty])}. The prior alone puts {share:.0%} of the "
        "predictions there, which may lie far from any row seen. If no such rows can occur, "
        "predict with a model of fewer clusters."
    )
    return [Finding(TOPIC, message)]
