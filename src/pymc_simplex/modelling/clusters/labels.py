"""Free clusters differ only in their labels. These put them in order."""

from collections.abc import Callable

import numpy as np

from pymc_simplex._common.blocks import blocks
from pymc_simplex.distributions import rules
from pymc_simplex.modelling.clusters.priors import sample_of
from pymc_simplex.modelling.draws import n_draws, some
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import CLUSTER

_ROWS_AVERAGED = 2000


def permuted(record: Record, draws: Values, orders: np.ndarray) -> Values:
    """With the clusters of each draw taken in that draw's order."""
    result = dict(draws)
    for name, value in draws.items():
        if CLUSTER in (dims := record.dims_of(name)):
            shape = [len(orders), *(-1 if dim == CLUSTER else 1 for dim in dims)]
            axis = 1 + dims.index(CLUSTER)
            result[name] = np.take_along_axis(value, orders.reshape(shape), axis)
    return result


def label_free(record: Record, draws: Values) -> Values:
    """Each draw with any free clusters in order of weight, whatever their labels were."""
    if not record.has_free_clusters:
        return draws
    return permuted(record, draws, np.argsort(-draws["weights"], kind="stable"))


def sampled_memberships(record: Record) -> Callable[[Values], np.ndarray]:
    """The memberships of a fixed sample of the rows, for any values."""
    return record.at(sample_of(record.table)).membership


def cluster_sizes(record: Record, draws: Values) -> np.ndarray:
    """The weights, averaged over the fitted rows or evenly spaced ones: (draws, clusters)."""
    rows = record.table.take(slice(None, None, -(-record.table.n_rows // _ROWS_AVERAGED)))
    model = record.at(rows)
    pieces = (some(draws, at) for at in blocks(n_draws(draws), rows.n_rows * len(record.clusters)))
    return np.concatenate([model.applied(rules.cluster_weights, each).mean(1) for each in pieces])
