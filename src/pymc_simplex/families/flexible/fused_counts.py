"""The inner loop of the flexible models for counts: all rows and clusters in one step.

Every term is a log rising factorial of one parameter and one column of counts. It is tabulated for
the column's distinct counts, and each row is then looked up in the tables.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend import arrays
from pymc_simplex.backend.kernels.intrinsics import address_of, floats_at, indices_at, shifted
from pymc_simplex.backend.kernels.memberships import LINE, aligned, block_size, normalise, padded
from pymc_simplex.backend.kernels.native import inline, inline_reordered, kernel
from pymc_simplex.backend.kernels.primitives import SIGNATURE, Floats
from pymc_simplex.backend.kernels.special import log_risings
from pymc_simplex.backend.tape import Array, Operation, apply
from pymc_simplex.distributions import functions
from pymc_simplex.families.flexible.mixture import Mixture

MAX_COUNTED = 1e11
"""The largest sum of all counts. Large terms cancel only once they are summed, so at this size the
log-likelihood's rounding error nears 0.005."""

# The sizes that lead the kernel's integers, and the fields of a table after them.
_N_ROWS, _LENGTH, _N_PARTS, _N_CLUSTERS, _BLOCK, _N_ENTRIES, _N_INTEGERS, _TABLES = range(8)
_COLUMN, _FIRST_COUNT, _N_COUNTS, _FIRST_ENTRY, _TABLE_SIZE = range(5)


def mass_operands(mixture: Mixture) -> Tensor:
    """Each part's alpha, each cluster's total, each raised alpha, and the log-weights."""
    alpha = mixture.alpha
    totals = alpha.sum(-1)[..., None] + mixture.shift_totals()
    pairs = zip(mixture.raised_parts, mixture.shifts, strict=True)
    raised = [alpha[..., at] + shift for at, shift in pairs]
    return functions.side_by_side([alpha, totals, *raised, pt.log(mixture.weights)])


def total_log_mass(
    operands: Array, raised_parts: Sequence[np.ndarray], counts: np.ndarray
) -> Array:
    """The log-likelihood of rows of counts under one set of ``mass_operands``.

    ``raised_parts`` holds the parts whose concentrations each cluster raises.
    """
    (n_rows, n_parts), n_clusters = counts.shape, len(raised_parts[0]) if raised_parts else 1
    block = block_size(n_clusters)

    columns = np.column_stack([counts, counts.sum(1)]).T
    tallies, inverses = zip(*map(_tally, columns), strict=True)
    places, widths = padded(np.array(inverses)), np.array([each.shape[1] for each in tallies])
    read = np.concatenate([np.arange(n_parts), np.full(n_clusters, n_parts), *raised_parts])
    tables = np.column_stack([read, _starts(widths)[read], widths[read], _starts(widths[read])])

    n_entries, n_integers = widths[read].sum(), _TABLES + tables.size + places.size
    sizes = [n_rows, places.shape[1], n_parts, n_clusters, block, n_entries, n_integers]
    integers = np.concatenate([sizes, tables.ravel(), places.ravel(), [0] * (n_integers % 2)])
    data = np.concatenate([integers.astype(np.int32).view(float), *map(np.ravel, tallies)])
    scratch = 2 * n_entries + (n_clusters + 2) * block + len(read) + n_clusters + LINE
    cost = 4.0 * n_entries + n_rows * (len(read) + 2.0 * n_clusters)
    total = apply(Operation(_sum_over_rows, data, scratch, cost), [operands])
    return arrays.add(total, functions.log_arrangements(counts).sum())


def _tally(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct counts and their frequencies, as two rows, and each count's index among them."""
    distinct, places, repeats = np.unique(column, return_inverse=True, return_counts=True)
    return np.pad([distinct, repeats], [(0, 0), (0, -len(distinct) % LINE)]), places


def _starts(widths: np.ndarray) -> np.ndarray:
    return np.cumsum(widths) - widths


@inline
def _table(header: Any, t: int) -> Any:
    return shifted(header, _TABLES + t * _TABLE_SIZE)


@inline_reordered
def _tabulate(
    header: Any, n_tables: int, x: Floats, values: Floats, slopes: Floats, gradient: Floats
) -> float:
    """Fill the tables, and return the sum over the rows of what all clusters share."""
    counts = shifted(floats_at(address_of(header)), (header[_N_INTEGERS] + 1) // 2)
    common = 0.0
    for t in range(n_tables):
        table = _table(header, t)
        distinct, width = shifted(counts, 2 * table[_FIRST_COUNT]), table[_N_COUNTS]
        value, slope = shifted(values, table[_FIRST_ENTRY]), shifted(slopes, table[_FIRST_ENTRY])
        log_risings(x[t], width, distinct, value, slope)
        by_alpha = 0.0
        if t < header[_N_PARTS]:
            repeats = shifted(distinct, width)
            for u in range(width):
                common += repeats[u] * value[u]
                by_alpha += repeats[u] * slope[u]
        elif table[_COLUMN] < header[_N_PARTS]:
            plain = shifted(values, _table(header, table[_COLUMN])[_FIRST_ENTRY])
            for u in range(width):
                value[u] -= plain[u]
        gradient[t] = by_alpha
    return common


@kernel(SIGNATURE, reorder=True)
def _sum_over_rows(n: int, m: int, x: Any, out: Floats, data: Floats, work: Floats) -> None:
    header = indices_at(address_of(data))
    n_rows, length, block = header[_N_ROWS], header[_LENGTH], header[_BLOCK]
    n_parts, n_clusters = header[_N_PARTS], header[_N_CLUSTERS]
    n_tables = m - n_clusters
    places = _table(header, n_tables)
    values = aligned(work)
    slopes = shifted(values, header[_N_ENTRIES])
    scale = shifted(slopes, header[_N_ENTRIES])
    terms, gradient = shifted(scale, 2 * block), shifted(scale, (n_clusters + 2) * block)
    total = _tabulate(header, n_tables, x, values, slopes, gradient)
    for k in range(n_clusters):
        gradient[n_tables + k] = 0.0
    for start in range(0, length, block):
        size, real = min(block, length - start), min(block, n_rows - start)
        of_total = shifted(places, n_parts * length + start)
        for k in range(n_clusters):
            term, log_weight = shifted(terms, k * size), x[n_tables + k]
            value = shifted(values, _table(header, n_parts + k)[_FIRST_ENTRY])
            for i in range(size):
                term[i] = log_weight - value[of_total[i]]
            for t in range(n_parts + n_clusters + k, n_tables, n_clusters):
                place = shifted(places, _table(header, t)[_COLUMN] * length + start)
                value = shifted(values, _table(header, t)[_FIRST_ENTRY])
                for i in range(real):
                    term[i] += value[place[i]]
        total += normalise(n_clusters, size, real, terms, scale)
        for k in range(n_clusters):
            term = shifted(terms, k * size)
            members = by_total = 0.0
            for i in range(size):
                term[i] *= scale[i]
                members += term[i]
            slope = shifted(slopes, _table(header, n_parts + k)[_FIRST_ENTRY])
            for i in range(real):
                by_total += term[i] * slope[of_total[i]]
            gradient[n_tables + k] += members
            gradient[n_parts + k] -= by_total
            for t in range(n_parts + n_clusters + k, n_tables, n_clusters):
                part = _table(header, t)[_COLUMN]
                place = shifted(places, part * length + start)
                slope = shifted(slopes, _table(header, t)[_FIRST_ENTRY])
                plain = shifted(slopes, _table(header, part)[_FIRST_ENTRY])
                by_raised = by_plain = 0.0
                for i in range(real):
                    by_raised += term[i] * slope[place[i]]
                    by_plain += term[i] * plain[place[i]]
                gradient[t] += by_raised
                gradient[part] -= by_plain
    out[0] = total
    for j in range(m):
        x[j] = gradient[j]
