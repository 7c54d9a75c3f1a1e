"""The independent basis nearest to a variation matrix (Aitchison, 1981).

``omega`` holds the variances of the log-amounts. Its misfit to a covariance ``S`` of log-ratios is
``log det cov0 + trace(inv(cov0) S)``, where ``cov0`` is the covariance that ``omega`` implies. It
is computed from the variation matrix of ``S``, which needs no reference part.
"""

import numpy as np

FEW_STARTS = 3
"""Enough starts where there are thousands of matrices and a rare miss does no harm."""

_NEARLY_ZERO = 1e-60  # Stands for an omega of zero. The formulas below reach their limits at it.
_MAX_STEPS = 1000
_MAX_HALVINGS = 40
_SETTLED = 1e-13  # A search ends when a step is expected to gain less than this.
_BLOCK = 500_000  # This many matrix elements are worked at a time, to bound the memory.


def misfit(omega: np.ndarray, variation: np.ndarray) -> np.ndarray:
    """Infinite where ``omega`` gives no covariance. One omega may be zero or negative."""
    weights = 1 / np.where(omega == 0, _NEARLY_ZERO, omega)
    total = weights.sum(-1)
    with np.errstate(all="ignore"):
        log_det = np.log(abs(total)) - np.log(abs(weights)).sum(-1)
        trace = np.einsum("...i,...ij,...j->...", weights, variation, weights) / (2 * total)
    negative = (omega < 0).sum(-1)
    valid = ((omega <= 0).sum(-1) <= 1) & ((negative == 0) | (total < 0))
    return np.where(valid, log_det + trace, np.inf)


def nearest_basis(
    variation: np.ndarray, starts: int | None = None, signed: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The best ``omega`` for each of (count, D, D) variation matrices, and its misfit.

    With ``omega[j] = 0`` the best of the others is row j of the matrix. The misfit can have a
    minimum near each of these, so the search begins at the ``starts`` best, by default at all.
    ``signed`` lifts the constraint ``omega >= 0``.
    """
    count, n_parts, _ = variation.shape
    starts = min(starts or n_parts, n_parts)
    size = max(1, _BLOCK // (starts * n_parts**2))
    if count > size:
        blocks = [
            nearest_basis(variation[i : i + size], starts, signed) for i in range(0, count, size)
        ]
        return np.concatenate([b[0] for b in blocks]), np.concatenate([b[1] for b in blocks])
    best = np.argsort(np.log(variation + np.eye(n_parts)).sum(-1), axis=-1)[:, :starts]
    omega = np.take_along_axis(variation, best[..., None], 1).reshape(-1, n_parts)
    repeated = np.repeat(variation, starts, axis=0)
    if n_parts == 2:  # Only the sum is identified.
        omega[:] = repeated[:, :1, 1] / 2
    value = misfit(omega, repeated)
    # Going through the constrained optimum keeps the signed misfit from ever exceeding it.
    if n_parts > 2:
        _descend(omega, value, repeated, bounded=True)
        if signed:
            _descend(omega, value, repeated, bounded=False)
    winner = value.reshape(count, starts).argmin(1) + starts * np.arange(count)
    return omega[winner], value[winner]


def _descend(omega: np.ndarray, value: np.ndarray, variation: np.ndarray, bounded: bool) -> None:
    """Move each row of ``omega`` to a local minimum, in place."""
    active = np.arange(len(omega))
    for _ in range(_MAX_STEPS):
        direction, gain = _direction(omega[active], variation[active], bounded)
        active, direction = active[gain > _SETTLED], direction[gain > _SETTLED]
        searching, improved = np.arange(len(active)), np.zeros(len(active), bool)
        for halvings in range(_MAX_HALVINGS):
            if not len(searching):
                break
            rows = active[searching]
            trial = omega[rows] + direction[searching] / 2**halvings
            if bounded:
                trial[trial < 1e-12 * omega[rows]] = 0
            found = misfit(trial, variation[rows])
            better = found < value[rows]
            omega[rows[better]], value[rows[better]] = trial[better], found[better]
            improved[searching[better]], searching = True, searching[~better]
        active = active[improved]
        if not len(active):
            return


def _direction(
    omega: np.ndarray, variation: np.ndarray, bounded: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A Newton step on the mean of the observed and the expected information, which is never
    indefinite, and the gain that it promises. A bounded step stops at the boundary."""
    eye = np.eye(omega.shape[1])
    weights = 1 / np.where(omega == 0, _NEARLY_ZERO, omega)
    apart = weights[:, :, None] * (weights / weights.sum(1, keepdims=True))[:, None] * (1 - eye)
    expected = apart.sum(-1)
    precision = expected[..., None] * eye - apart
    observed = precision @ variation @ precision / -2
    slope = 1 - np.diagonal(observed, axis1=1, axis2=2) / expected
    free = ~((omega == 0) & (slope > 0) & bounded)
    scale = free / expected
    information = precision * observed * scale[:, :, None] * scale[:, None]
    information += eye * np.where(free, 1e-12, 1.0)[:, None]
    step = -np.linalg.solve(information, (slope * free)[..., None])[..., 0]
    direction = step / expected
    if bounded:
        direction[(omega == 0) & (direction < 0)] = 0
        overshoot = (-direction / np.where(omega > 0, omega, 1.0)).max(1, keepdims=True)
        direction /= np.maximum(overshoot, 1)
    return direction, -(step * slope).sum(1)


def interior_basis(variation: np.ndarray) -> np.ndarray:
    """The nearest ``omega`` to one variation matrix, moved off the boundary: a starting point."""
    closest = np.where(np.eye(len(variation), dtype=bool), np.inf, variation).min(1)
    return np.maximum(nearest_basis(variation[None], FEW_STARTS)[0][0], closest / 10)
