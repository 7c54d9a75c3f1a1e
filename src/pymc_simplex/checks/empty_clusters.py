"""Clusters that hold no row, and yet keep the weight that their prior gives them."""

import numpy as np

from pymc_simplex._common.wording import counted, quoted
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.modelling.clusters.labels import cluster_sizes
from pymc_simplex.modelling.draws import at_most
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.clusters.membership import mean_membership

TOPIC = "empty clusters"
_EMPTY = 0.5  # A cluster is empty if fewer rows than this are expected to belong to it.
_MIN_SHARE = 0.01
_MAX_PRIOR_ROWS = 2  # No default prior gives a cluster the weight of more rows than this.
_DRAWS = 200


def empty_clusters(
    record: Record, draws: Values, fewest: float = _EMPTY
) -> tuple[list[str], float]:
    """Those that are expected to hold fewer rows than that, and their weight together."""
    is_empty = mean_membership(record, at_most(draws, _DRAWS)).sum().to_numpy() < fewest
    if not is_empty.any():
        return [], 0.0
    share = cluster_sizes(record, draws).mean(0)[is_empty].sum()
    return np.array(record.clusters)[is_empty].tolist(), float(share)


def described(record: Record, empty: list[str], share: float) -> str:
    return (
        f"{counted(len(empty), 'cluster')} of {len(record.clusters)} "
        f"{'is' if len(empty) == 1 else 'are'} empty: {quoted(empty)}. The prior alone puts "
        f"{share:.0%} of the predictions there, which may lie far from any row seen."
    )


def empty_cluster_findings(record: Record, draws: Values) -> list[Finding]:
    """It is no problem of the posterior's, so the fit passes. Its predictions need the caveat."""
    n_clusters = len(record.clusters)
    if n_clusters < 2 or _MAX_PRIOR_ROWS * n_clusters < _MIN_SHARE * record.table.n_rows:
        return []
    if record.stored is not None:
        return []
    empty, share = empty_clusters(record, draws)
    if share < _MIN_SHARE:
        return []
    advice = " If no such rows can occur, predict with a model of fewer clusters."
    return [Finding(TOPIC, described(record, empty, share) + advice)]
