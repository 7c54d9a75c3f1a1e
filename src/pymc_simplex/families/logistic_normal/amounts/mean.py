"""The mean shares of independent lognormal amounts.

With L_k(u) = E exp(-exp(u) G_k), which is the chance of a Poisson zero, the mean share of part j
is the integral over u of -L_j'(u) times the product of the other parts' L_k(u).
"""

import math

import numpy as np

from pymc_simplex._common.blocks import blocks
from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.threads import in_threads
from pymc_simplex.families.logistic_normal.amounts.cells import of_count

_STEP = 0.5
_TAPS = 6  # The points of Lagrange's interpolation, for a relative error of about 1e-4.
_REACH = 4.5  # In standard deviations of a log amount.
_BELOW, _ABOVE = 11.0, 3.0  # How far u must go beyond that, for a fixed amount of one.
_MAX_NODES = 600
_AT_ONCE = 20_000


@inline
def _interpolated(n_nodes: int, place: float, tables: Floats, length: int, out: Floats) -> None:
    """Both of a part's tables at ``n_nodes`` places, a whole step apart."""
    first = int(place) - _TAPS // 2 + 1
    for node in range(2 * n_nodes):
        out[node] = 0.0
    for tap in range(_TAPS):
        weight = 1.0
        for other in range(_TAPS):
            weight *= 1.0 if other == tap else (place - first - other) / (tap - other)
        for table in range(2):
            source = shifted(tables, table * length + first + tap)
            target = shifted(out, table * n_nodes)
            for node in range(n_nodes):
                target[node] += weight * source[node]


@kernel("i8 f8 f8 f8* -> void", reorder=True)
def _tabulate(length: int, first: float, variance: float, tables: Floats) -> None:
    """L and -L' of an amount with a median of one, from ``first`` on."""
    sd = math.sqrt(variance)
    for node in range(length):
        u = first + node * _STEP
        tables[node] = tables[length + node] = 0.0
        if u < -_BELOW - variance * 1.5 - _REACH * sd:
            tables[node], tables[length + node] = 1.0, math.exp(u + variance / 2)
        elif u < _ABOVE + (_REACH + 1) * sd:
            found = of_count(0.0, u, variance)
            tables[node] = math.exp(found[0])
            tables[length + node] = -found[1] * tables[node]


@kernel("i8 i8 i8 i8 f8* f8* f8* f8* f8* -> void", reorder=True)
def _shares(
    n_rows: int,
    d: int,
    n_nodes: int,
    length: int,
    places: Floats,
    presence: Floats,
    tables: Floats,
    work: Floats,
    out: Floats,
) -> None:
    product = shifted(work, 2 * n_nodes * d)
    for i in range(n_rows):
        for node in range(n_nodes):
            product[node] = 1.0
        for j in range(d):
            own = shifted(work, 2 * n_nodes * j)
            chance = presence[i * d + j]
            _interpolated(n_nodes, places[i * d + j], shifted(tables, 2 * length * j), length, own)
            for node in range(n_nodes):
                either = max(chance * own[node] + (1 - chance), 1e-12)
                product[node] = product[node] * either if product[node] > 1e-200 else 0.0
                own[n_nodes + node] *= chance / either
        for j in range(d):
            rates = shifted(work, (2 * j + 1) * n_nodes)
            total = 0.0
            for node in range(n_nodes):
                total += rates[node] * product[node]
            out[i * d + j] = total


def _for_one_spread(mu: np.ndarray, sigma: np.ndarray, presence: np.ndarray) -> np.ndarray:
    """The rows, (rows, parts), share their parts' tables."""
    logs = (mu - mu.max(1, keepdims=True)).clip(-_STEP * _MAX_NODES)
    first = -_BELOW - math.log(len(sigma)) - (logs + _REACH * sigma).max()
    # The integrand ends with the largest part that is sure to be there, or else with the smallest.
    ends = _ABOVE + _REACH * sigma - logs
    last = np.where(presence == 1, ends, ends.max(1, keepdims=True)).min(1).max()
    n_nodes = min(math.ceil((last - first) / _STEP), 4 * _MAX_NODES)
    lowest = logs.min(0) - _TAPS * _STEP
    places = np.ascontiguousarray((logs - lowest) / _STEP)
    length = n_nodes + int(places.max()) + _TAPS
    tables = np.empty((len(sigma), 2, length))
    shares = np.empty(logs.shape)
    for table, start, spread in zip(tables, (first + lowest).tolist(), sigma.tolist(), strict=True):
        _tabulate(length, start, max(spread**2, 1e-12), table)
    work = np.empty((2 * len(sigma) + 1) * n_nodes)
    _shares(
        *logs.shape, n_nodes, length, places, np.array(presence, order="C"), tables, work, shares
    )
    shares = shares.clip(0)
    return shares / shares.sum(1, keepdims=True)


def mean_shares(mu: np.ndarray, sigma: np.ndarray, presence: np.ndarray | None) -> np.ndarray:
    """For arrays of (draws, rows or 1, parts). ``presence`` is the chance of being there."""
    mu, presence, _ = np.broadcast_arrays(mu, 1.0 if presence is None else presence, sigma)
    shape = mu.shape
    if sigma.shape[1] > 1:  # The rows share no tables, so each is worked as a draw is.
        mu, sigma, presence = (each.reshape(-1, 1, shape[-1]) for each in (mu, sigma, presence))

    def work(at: slice) -> list[np.ndarray]:
        return list(map(_for_one_spread, mu[at], sigma[at, 0], presence[at]))

    pieces = in_threads(work, blocks(len(mu), mu[0].size + 20 * shape[-1], _AT_ONCE))
    return np.concatenate(pieces).reshape(shape)
