"""Starting points for free clusters, from partitions of a sample of the rows."""

from collections.abc import Sequence

import numpy as np

from pymc_simplex._common.wording import counted
from pymc_simplex.errors import DataError
from pymc_simplex.modelling.clusters import partitions
from pymc_simplex.modelling.clusters.labels import fewest_rows
from pymc_simplex.modelling.clusters.priors import PRECISION_FACTOR, sample_of, shift_to
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.pilots import once, rough_slopes, shared_start, standardised_design
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.tables.table import rough_proportions

LEAST_SPREAD = 0.01
"""A cluster has collapsed if its least standard deviation is below this share of that of the
differences between nearest rows."""

_SMOOTHING = 0.01  # A start gives this share of each row to the other clusters.
# Only one start in this many is made here, since ``restarts`` from the best partitions find more
# modes than further fresh starts do.
_STARTS_DIVISOR = 3


@once
def rough_rows(spec: Specification) -> np.ndarray:
    """Positive proportions of the sampled rows, less what a formula explains of them."""
    rows = sample_of(spec.table)
    logs = np.log(rough_proportions(rows))
    logs = logs - standardised_design(spec, rows)[:, 1:] @ rough_slopes(spec, rows, logs)
    return np.exp(logs) / np.exp(logs).sum(1, keepdims=True)


@once
def views(spec: Specification) -> list[np.ndarray]:
    return partitions.views_of(rough_rows(spec))


@once
def rough_partition(spec: Specification) -> np.ndarray:
    """One that is always the same, for pilots."""
    return partitions.k_means(np.random.default_rng(0), views(spec)[0], spec.n_clusters)


def _any_view(spec: Specification, rng: np.random.Generator) -> np.ndarray:
    return views(spec)[rng.integers(len(views(spec)))]


def starts(record: Record, rng: np.random.Generator, count: int) -> list[Values]:
    spec = record.specification
    n_clusters = spec.n_clusters
    known = spec.known_partition
    distinct = len(np.unique(sample_of(spec.table).values, axis=0))
    if distinct < 2 * n_clusters:
        raise DataError(
            f"{n_clusters} clusters need at least {2 * n_clusters} distinct rows, and the "
            f"table has {distinct}. Take fewer clusters."
        )
    count = -(-count // _STARTS_DIVISOR)
    found = [partitions.k_means(rng, _any_view(spec, rng), n_clusters) for _ in range(count)]
    if known is not None and known.max() == n_clusters - 1:
        found[0] = known
    elif known is not None:
        found[::2] = [
            partitions.split(rng, _any_view(spec, rng), known, n_clusters - 1) for _ in found[::2]
        ]
    return _starts_from(record, found)


def restarts(
    record: Record, rng: np.random.Generator, memberships: np.ndarray, moves: partitions.Moves
) -> list[Values]:
    """A start near each mode that has these memberships of the sampled rows."""
    spec = record.specification
    found = [partitions.moved(rng, _any_view(spec, rng), each, moves) for each in memberships]
    return _starts_from(record, found)


def _starts_from(record: Record, found: Sequence[np.ndarray]) -> list[Values]:
    shared = shared_start(record, rough_proportions(record.table))
    count = len(record.clusters)
    own = record.hints.for_partition or shifts_for
    each = ((1 - _SMOOTHING) * np.eye(count)[at] + _SMOOTHING / count for at in found)
    return [shared | _weights_and_factors(record, r) | own(record, r) for r in each]


def _weights_and_factors(record: Record, memberships: np.ndarray) -> Values:
    found = {"weights": memberships.mean(0)}
    name = PRECISION_FACTOR.name
    if name in record.variables and record.dims_of(name) == PRECISION_FACTOR.dims:
        found[name] = precision_factors(views(record.specification)[0], memberships)
    return found


def precision_factors(points: np.ndarray, memberships: np.ndarray) -> np.ndarray:
    """Each cluster's precision over the pooled one, shrunk as if it had one typical row more. A
    tight cluster that started as wide as the others would take in its neighbours."""
    hard = np.eye(memberships.shape[1])[memberships.argmax(1)]
    sizes = hard.sum(0)
    centres = hard.T @ points / np.maximum(sizes, 1)[:, None]
    squares = ((points - hard @ centres) ** 2).sum(1) + 1e-12
    return (sizes + 1) / (squares @ hard / squares.mean() + 1)


def shifts_for(record: Record, memberships: np.ndarray) -> Values:
    """The ``log_shift`` of each cluster's mean."""
    spec = record.specification
    rows = rough_rows(spec)
    hard = np.eye(spec.n_clusters)[memberships.argmax(1)]
    soft_means = memberships.T @ rows / memberships.sum(0)[:, None]
    # Tight clusters would be missed if the other rows had any say in their means.
    means = (hard.T @ rows + 0.01 * soft_means) / (hard.sum(0)[:, None] + 0.01)
    return {"log_shift": shift_to(spec.full_table, np.log(means))}


def collapse(record: Record) -> str:
    """The likelihood grows without bound as a cluster shrinks onto a few rows, or onto ties."""
    return (
        f"At every start, one of the {counted(len(record.clusters), 'cluster')} shrank onto a few "
        "rows. Take fewer clusters."
    )


def no_maximum(record: Record, values: Values) -> str | None:
    """For a family that cannot tell a cluster's spread: it needs the weight of two rows."""
    return None if record.kind == "counts" or fewest_rows(record, values) >= 2 else collapse(record)
