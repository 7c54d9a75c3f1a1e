"""Whether a term moves a table at all, by resampling the units that are independent.

The statistic adds up, over the parts, the share of each one's variance that the term explains. So
it finds many small changes, and it needs no model of how the parts are correlated.
"""

import numpy as np
from scipy import linalg, sparse

from pymc_simplex._common.blocks import blocks

_RESAMPLES = 1999
_LEAST_TO_FLIP = 8  # Fewer groups have too few patterns of signs.


def residuals(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Those of least squares."""
    basis = linalg.orth(columns / (np.linalg.norm(columns, axis=0) + 1e-300))
    return values - basis @ (basis.T @ values)


def p_value(
    response: np.ndarray,
    term: np.ndarray,
    others: np.ndarray,
    units: sparse.csr_array,
    is_between: bool,
    rng: np.random.Generator,
) -> float:
    """``units``, (groups, rows), marks each group's rows. A term that lies between the groups is
    tested on their means, and any other on what differs within them."""
    units = sparse.csr_array(units)[units.sum(1) > 0]
    means = sparse.diags_array(1 / units.sum(1)) @ units
    if is_between:
        return _by_permutation(means @ response, means @ term, means @ others, rng)
    rows = units.sum(0) > 0
    if units.shape[0] < _LEAST_TO_FLIP:
        others = np.column_stack([others, units.T.toarray()])
        return _by_permutation(response[rows], term[rows], others[rows], rng)
    response, term, others = (_within(each, units, means) for each in (response, term, others))
    basis = _directions(term, others)
    standard = _standardised(response, others)
    scores = [units @ (each[:, None] * standard) for each in basis.T]
    products = sum((each @ each.T for each in scores), np.zeros((units.shape[0],) * 2))
    signs = rng.choice([-1.0, 1.0], (_RESAMPLES, len(products)))
    return _rank(((signs @ products) * signs).sum(1), products.sum())


def _within(values: np.ndarray, units: sparse.csr_array, means: sparse.csr_array) -> np.ndarray:
    left = values * units.sum(0)[:, None] - units.T @ (means @ values)
    return left * (np.linalg.norm(left, axis=0) > 1e-9 * np.linalg.norm(values, axis=0))


def _directions(term: np.ndarray, others: np.ndarray) -> np.ndarray:
    own = residuals(term / (np.linalg.norm(term, axis=0) + 1e-300), others)
    axes, sizes, _ = np.linalg.svd(own, full_matrices=False)
    return axes[:, sizes > 1e-7]


def _standardised(response: np.ndarray, others: np.ndarray) -> np.ndarray:
    left = residuals(response, others)
    sizes = np.linalg.norm(left, axis=0)
    return left / np.where(sizes > 1e-9, sizes, np.inf)


def _by_permutation(
    response: np.ndarray, term: np.ndarray, others: np.ndarray, rng: np.random.Generator
) -> float:
    """The term's own part is permuted, and adjusted again for the others (Smith's method)."""
    basis = _directions(term, others)
    standard = _standardised(response, others)
    if not basis.size:
        return 1.0
    if standard.shape[1] > len(standard):  # Only the rows' inner products matter.
        standard = np.linalg.qr(standard.T, mode="r").T
    adjusting = linalg.orth(others / (np.linalg.norm(others, axis=0) + 1e-300))
    resampled = []
    for at in blocks(_RESAMPLES, basis.size + standard.shape[1]):
        orders = rng.random((len(range(_RESAMPLES)[at]), len(basis))).argsort(1)
        moved = basis[orders]
        moved = np.linalg.qr(moved - adjusting @ (adjusting.T @ moved))[0]
        resampled.append(
            ((moved.mT.reshape(-1, len(basis)) @ standard) ** 2).reshape(len(moved), -1).sum(1)
        )
    return _rank(np.concatenate(resampled), ((basis.T @ standard) ** 2).sum())


def _rank(resampled: np.ndarray, observed: float) -> float:
    return float((1 + (resampled >= observed * (1 - 1e-9)).sum()) / (1 + len(resampled)))
