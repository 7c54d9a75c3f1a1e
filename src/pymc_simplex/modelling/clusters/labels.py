"""Free clusters differ only in their labels. These put them in order."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_simplex._common.blocks import blocks
from pymc_simplex.distributions import rules
from pymc_simplex.modelling.clusters.priors import sample_of
from pymc_simplex.modelling.draws import at_most, n_draws, some, spaced
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import CLUSTER

_ROWS_AVERAGED = 2000
_DRAWS_MATCHED = 100
_LEAST_IN_PLACE = 0.9  # Of the draws, for their numbers to mean the same clusters.
_LEAST_PROBABILITY = 1e-6  # So that no single row decides a match.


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


def nearest_orders(reference: np.ndarray, memberships: np.ndarray) -> np.ndarray:
    """For each draw's memberships, its clusters in the order that is nearest to the reference, by
    Kullback-Leibler divergence."""
    scores = np.log(reference.clip(_LEAST_PROBABILITY)).T.astype(np.float32) @ memberships
    return np.array([linear_sum_assignment(each, maximize=True)[1] for each in scores])


def numbered_like(record: Record, draws: Values, others: Values) -> Values:
    """With each cluster in the place of the one in ``others`` that holds the same rows. If those
    change places between draws, as under a prior that tells them apart, nothing is moved."""
    memberships = sampled_memberships(record)
    theirs = np.nan_to_num(memberships(at_most(others, _DRAWS_MATCHED)))
    reference = theirs.mean(0)
    in_place = (nearest_orders(reference, theirs) == np.arange(len(record.clusters))).all(1)
    if in_place.mean() < _LEAST_IN_PLACE:
        return draws
    pieces = (memberships(some(draws, at)) for at in blocks(n_draws(draws), reference.size))
    orders = [nearest_orders(reference, np.nan_to_num(each)) for each in pieces]
    return permuted(record, draws, np.concatenate(orders))


def cluster_sizes(record: Record, draws: Values) -> np.ndarray:
    """The weights, averaged over the fitted rows or evenly spaced ones: (draws, clusters)."""
    rows = record.table.take(slice(None, None, -(-record.table.n_rows // _ROWS_AVERAGED)))
    model = record.at(rows)
    pieces = (some(draws, at) for at in blocks(n_draws(draws), rows.n_rows * len(record.clusters)))
    return np.concatenate([model.applied(rules.cluster_weights, each).mean(1) for each in pieces])


def fewest_rows(record: Record, values: Values) -> float:
    """The weight of the smallest cluster, in rows, at one set of values."""
    one_draw = {name: np.asarray(value)[None] for name, value in values.items()}
    return float(cluster_sizes(record, one_draw).min() * record.table.n_rows)


def is_symmetric(record: Record, log_density: Callable[[np.ndarray], np.ndarray]) -> bool:
    """Whether the order of the clusters is nothing to a density, which takes several orders."""
    places = np.arange(len(record.clusters))
    # Every permutation is made of the last two.
    logps = log_density(np.array([places, np.roll(places, 1), [1, 0, *places[2:]]]))
    return np.allclose(logps, logps[0], rtol=1e-9, atol=1e-5)


def are_told_apart(record: Record, draws: Values) -> bool:
    """Whether the prior changes with the order of the free clusters."""
    first = at_most(draws, 1)

    def log_prior(orders: np.ndarray) -> np.ndarray:
        copies = permuted(record, spaced(first, len(orders)), orders)
        return np.sum(list(record.log_prior(copies).values()), 0)

    return not is_symmetric(record, log_prior)
