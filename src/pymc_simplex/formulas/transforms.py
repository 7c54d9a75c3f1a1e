"""Transforms that learn from the fitted rows, and then treat new rows in the same way.

Each takes what it learnt, or nothing the first time, and gives that back with its values. Saved
fits hold what was learnt, so its order and its meaning must not change.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_simplex.formulas.dates import in_years

MAX_COLUMNS = 200

State = tuple[tuple[float, ...], ...]


def center(state: State, /, x: Any) -> tuple[State, Any]:
    state = state or ((float(np.mean(x)),),)
    return state, x - state[0][0]


def scale(state: State, /, x: Any) -> tuple[State, Any]:
    state = state or ((float(np.mean(x)), float(np.std(x))),)
    mean, spread = state[0]
    return state, (x - mean) / spread


def years(state: State, /, date: Any) -> tuple[State, Any]:
    """Since the first fitted date. A duration is taken as it is."""
    found = in_years(date)
    state = state or ((0.0 if date.dtype.kind == "m" else float(found.min()),),)
    return state, found - state[0][0]


def poly(state: State, /, x: Any, degree: int = 1, raw: bool = False) -> tuple[State, Any]:
    """Powers of x, made orthonormal on the fitted rows by the three-term recurrence, as in R."""
    _check_count("degree", degree, 1)
    x = _one_column(x)
    if raw:
        return (), np.column_stack([x**k for k in range(1, degree + 1)])
    shifts, norms = (list(each) for each in state or ((), ()))
    columns = [np.ones(len(x))]
    for k in range(degree + 1):
        if not state:
            squares = columns[k] ** 2
            norms.append(float(squares.sum()))
            shifts.append(float((x * squares).sum() / squares.sum()))
        earlier = np.divide(norms[k], norms[k - 1]) * columns[k - 1] if k else 0.0
        columns.append((x.astype(float) - shifts[k]) * columns[k] - earlier)
    values = np.column_stack(columns[1:-1]) / np.sqrt(norms[1:])
    return (tuple(shifts), tuple(norms)), values


def bs(
    state: State,
    /,
    x: Any,
    df: int | None = None,
    knots: None = None,
    degree: int = 3,
    intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    center: bool | None = None,
) -> tuple[State, Any]:
    """B-splines with knots at quantiles. The whole basis adds up to the intercept, so it loses its
    first column, or with ``center=True`` the direction of its mean."""
    from scipy.interpolate import BSpline  # Slow to import, and only for splines.

    if df is None or knots is not None:
        raise ValueError("bs takes df and places its own knots, as in bs(depth, df=4)")
    whole = bool(intercept) or (center is not None and not center)
    _check_count("degree", degree, 0)
    _check_count("df", df, max(degree + whole, 1))
    x = _one_column(x).astype(float)
    if state:
        all_knots = np.array(state[0])
    else:
        all_knots = _knots(x, df - degree - whole, degree, lower_bound, upper_bound)
    basis = BSpline(all_knots, np.eye(len(all_knots) - degree - 1), degree)(x)
    state = state or (tuple(all_knots.tolist()), tuple(basis.mean(0).tolist()))
    if center and not whole:
        # This Householder reflection takes the columns' means to the first axis.
        normal = np.array(state[1]) / np.linalg.norm(state[1])
        normal[0] += 1 if normal[0] >= 0 else -1
        basis = basis - 2 * np.outer(basis @ normal, normal) / (normal @ normal)
    return state, basis if whole else basis[:, 1:]


def _knots(
    x: np.ndarray, n_inner: int, degree: int, lower: float | None, upper: float | None
) -> np.ndarray:
    if not np.isfinite(x).all():
        raise ValueError("a spline needs finite numbers")
    inner = np.percentile(x, 100 * np.linspace(0, 1, n_inner + 2)[1:-1])
    lower, upper = x.min() if lower is None else lower, x.max() if upper is None else upper
    if not lower < upper or (inner < lower).any() or (inner > upper).any():
        raise ValueError(f"the bounds {lower:g} and {upper:g} must differ and enclose the knots")
    return np.concatenate([np.full(degree + 1, lower), inner, np.full(degree + 1, upper)])


def _check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number from {least}")
    if value > MAX_COLUMNS:
        raise ValueError(f"it makes {value} columns, and the limit is {MAX_COLUMNS}")


def _one_column(x: Any) -> np.ndarray:
    if np.ndim(x) != 1:
        raise ValueError("it takes one column")
    return np.asarray(x)


TRANSFORMS: dict[str, Callable[..., tuple[State, Any]]] = {
    "center": center,
    "scale": scale,
    "standardize": scale,
    "poly": poly,
    "bs": bs,
    "years": years,
}
