"""Aitchison's geometry of the simplex.

Parts lie on the last axis, and any axes before it are a batch. A DataFrame or a Series keeps its
labels. Rows need not be closed: percentages and raw amounts give the same log-ratios.

The source is Aitchison (1986), *The Statistical Analysis of Compositional Data*; for ``ilr`` it is
Egozcue, Pawlowsky-Glahn, Mateu-Figueras and Barcelo-Vidal (2003), *Mathematical Geology* 35.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._help.types import Compositions, Numbers
from pymc_simplex._labelled import Labelled, aligned, checked, labelled
from pymc_simplex.errors import DataError

__all__ = [
    "aitchison_distance",
    "alr",
    "alr_inv",
    "amalgamation",
    "centre",
    "closure",
    "clr",
    "clr_inv",
    "ilr",
    "ilr_inv",
    "perturbation",
    "powering",
    "subcomposition",
    "variation_matrix",
]


def closure(x: Compositions, total: float = 1.0) -> Any:
    """Scale each row to a constant total: ``C(x) = total * x / sum(x)``.

    Parameters
    ----------
    x : array, Series or DataFrame, shape (..., D)
        Amounts.
    total : float, default 1
        What each row is to add up to.

    Returns
    -------
    array, Series or DataFrame
        Like ``x``.

    Examples
    --------
    >>> closure([1, 1, 2])
    array([0.25, 0.25, 0.5 ])
    """
    if not 0 < total < np.inf:
        raise ValueError(f"total must be positive and finite, not {total!r}.")
    rows = checked(labelled(x), "non-negative")
    largest = rows.values.max(-1, keepdims=True)
    if not largest.all():
        place = rows.place(np.argwhere(largest == 0)[0][:-1])
        raise DataError(f"Every part is zero in {place}, so it cannot be closed. Remove it.")
    # A power of two scales exactly, and keeps the sum from overflowing.
    scaled = np.ldexp(rows.values, -np.frexp(largest)[1])
    return rows.like(scaled / scaled.sum(-1, keepdims=True) * total)


def subcomposition(x: Compositions, parts: Sequence[Hashable]) -> Any:
    """The closure of some parts.

    Parameters
    ----------
    x : array, Series or DataFrame, shape (..., D)
        Amounts.
    parts : list of str or int
        Those to keep, by name or by position.

    Returns
    -------
    array, Series or DataFrame
        Proportions, of shape (..., len(parts)).

    Examples
    --------
    >>> subcomposition([0.1, 0.6, 0.3], [0, 2])
    array([0.25, 0.75])
    """
    if isinstance(x, pd.DataFrame):  # Its other columns need not be numbers.
        return closure(x.iloc[:, Labelled(np.empty(x.shape[1]), x.columns).positions(parts)])
    rows = labelled(x)
    at = rows.positions(parts)
    return closure(rows.like(rows.values[..., at], None if rows.parts is None else rows.parts[at]))


def amalgamation(x: Compositions, groups: Mapping[Hashable, Sequence[Hashable]]) -> Any:
    """Add up groups of parts, and close.

    Parameters
    ----------
    x : array, Series or DataFrame, shape (..., D)
        Amounts.
    groups : dict
        The members of each new part, by name or by position.

    Returns
    -------
    array, Series or DataFrame
        The groups, followed by the parts that are in none.

    Examples
    --------
    >>> soil = pd.Series({"sand": 50, "silt": 25, "clay": 25})
    >>> amalgamation(soil, {"mud": ["silt", "clay"]}).to_dict()
    {'mud': 0.5, 'sand': 0.5}
    """
    rows = labelled(closure(x))
    members = [rows.positions(group) for group in groups.values()]
    grouped = [j for group in members for j in group]
    if len(set(grouped)) < len(grouped):
        raise DataError("A part is in more than one group. Put each in one group at most.")
    alone = [j for j in range(rows.n_parts) if j not in grouped]
    names = [*groups, *([] if rows.parts is None else rows.parts[alone])]
    if len(set(names)) < len(names):
        raise DataError("A group has the name of a part that is in no group. Rename the group.")
    sums = [rows.values[..., group].sum(-1) for group in members + [[j] for j in alone]]
    return rows.like(np.stack(sums, axis=-1), names)


def perturbation(x: Compositions, y: Compositions) -> Any:
    """The simplex's addition, ``C(x_1 y_1, ..., x_D y_D)``.

    Parameters
    ----------
    x, y : array, Series or DataFrame, shape (..., D)
        Amounts. Their leading axes broadcast.

    Returns
    -------
    array, Series or DataFrame
        Proportions, of shape (..., D).

    Examples
    --------
    >>> perturbation([0.5, 0.5], [1, 3])
    array([0.25, 0.75])
    """
    first, second, result = aligned(labelled(closure(x)), labelled(closure(y)))
    return closure(result.like(first * second))


def powering(x: Compositions, power: Numbers) -> Any:
    """The simplex's scaling, ``C(x_1^a, ..., x_D^a)``.

    Parameters
    ----------
    x : array, Series or DataFrame, shape (..., D)
        Amounts.
    power : float or array
        One power, or one for each row.

    Returns
    -------
    array, Series or DataFrame
        Proportions, like ``x``.

    Examples
    --------
    >>> powering([0.25, 0.75], 2)
    array([0.1, 0.9])
    """
    rows, logs = _logs(x)
    if isinstance(power, pd.Series) and rows.index is not None:
        power = power.reindex(rows.index)
    power = np.asarray(power, dtype=float)
    if not np.isfinite(power).all():
        raise DataError("power must be a finite number, or one for each row.")
    return rows.like(_softmax(logs * power[..., None]))


def aitchison_distance(x: Compositions, y: Compositions) -> Any:
    """The Euclidean distance between ``clr(x)`` and ``clr(y)``, row by row.

    Parameters
    ----------
    x, y : array, Series or DataFrame, shape (..., D)
        Positive amounts. Their leading axes broadcast.

    Returns
    -------
    float, array or Series
        Of shape (...).

    Examples
    --------
    >>> round(float(aitchison_distance([1, 1], [1, np.e])), 4)
    0.7071
    """
    first, second, result = aligned(labelled(clr(x)), labelled(clr(y)))
    distance = np.linalg.norm(first - second, axis=-1)
    return distance if result.index is None else pd.Series(distance, index=result.index)


def centre(x: Compositions) -> Any:
    """The closed geometric mean of the rows.

    Parameters
    ----------
    x : array or DataFrame, shape (..., N, D)
        Positive amounts.

    Returns
    -------
    array or Series
        Of shape (..., D).

    Examples
    --------
    >>> centre([[0.2, 0.8], [0.8, 0.2]])
    array([0.5, 0.5])
    """
    rows, logs = _sample_logs(x, at_least=1)
    mean = _softmax(logs.mean(-2))
    return mean if rows.parts is None else pd.Series(mean, index=rows.parts)


def variation_matrix(x: Compositions) -> Any:
    """The variation matrix, ``T_ij = var(log(x_i / x_j))``, with divisor N - 1.

    Parameters
    ----------
    x : array or DataFrame, shape (..., N, D)
        Positive amounts.

    Returns
    -------
    array or DataFrame
        Of shape (..., D, D).

    Examples
    --------
    >>> variation_matrix([[1, 1], [1, np.e]])
    array([[0. , 0.5],
           [0.5, 0. ]])
    """
    rows, logs = _sample_logs(x, at_least=2)
    logs = logs - logs.mean(-1, keepdims=True)
    logs -= logs.mean(-2, keepdims=True)
    covariance = logs.mT @ logs / (logs.shape[-2] - 1)
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    matrix = np.maximum(variance[..., :, None] + variance[..., None, :] - 2 * covariance, 0)
    return matrix if rows.parts is None else pd.DataFrame(matrix, rows.parts, rows.parts)


def alr(x: Compositions, reference: Hashable | None = None) -> Any:
    """Additive log-ratios, ``log(x_i / x_ref)``.

    Parameters
    ----------
    x : array, Series or DataFrame, shape (..., D)
        Positive amounts.
    reference : str or int, optional
        A part's name or position, by default the last.

    Returns
    -------
    array, Series or DataFrame
        Of shape (..., D - 1). Each ratio keeps the label of its numerator.

    Examples
    --------
    >>> alr([np.e, 1, 1])
    array([1., 0.])
    """
    rows, logs = _logs(x)
    at = rows.n_parts - 1 if reference is None else rows.positions([reference])[0]
    names = None if rows.parts is None else rows.parts.delete(at)
    return rows.like(np.delete(logs, at, axis=-1) - logs[..., [at]], names, reference=at)


def alr_inv(
    y: Compositions, reference: Hashable | None = None, parts: Sequence[Hashable] | None = None
) -> Any:
    """The inverse of ``alr``, ``C(exp(y), 1)``.

    Parameters
    ----------
    y : array, Series or DataFrame, shape (..., D - 1)
        The log-ratios. A labelled result of ``alr`` remembers its reference and its parts.
    reference : str or int, optional
        As in ``alr``.
    parts : list of str, optional
        The names of all D parts.

    Returns
    -------
    array, Series or DataFrame
        Proportions, of shape (..., D).

    Examples
    --------
    >>> alr_inv([0, np.log(2)])
    array([0.25, 0.5 , 0.25])
    """
    rows = checked(labelled(y), "finite")
    names, at = rows.origin(parts)
    if names is None and rows.parts is not None:
        names = [*rows.parts, reference if isinstance(reference, str) else "reference"]
    if reference is not None:
        whole = Labelled(np.empty(rows.n_parts + 1), None if names is None else pd.Index(names))
        at = whole.positions([reference])[0]
    if parts is None and rows.parts is not None and names is not None:
        added = next(name for name in names if name not in rows.parts)
        names = [*rows.parts[:at], added, *rows.parts[at:]]
    return rows.like(_softmax(np.insert(rows.values, at, 0, axis=-1)), names)


def clr(x: Compositions) -> Any:
    """Centred log-ratios, ``log(x_i / g(x))`` with g the geometric mean.

    Parameters
    ----------
    x : array, Series or DataFrame, shape (..., D)
        Positive amounts.

    Returns
    -------
    array, Series or DataFrame
        Like ``x``.

    Examples
    --------
    >>> clr([np.e, 1])
    array([ 0.5, -0.5])
    """
    rows, logs = _logs(x)
    return rows.like(logs - logs.mean(-1, keepdims=True))


def clr_inv(y: Compositions) -> Any:
    """The inverse of ``clr``, ``C(exp(y))``.

    Parameters
    ----------
    y : array, Series or DataFrame, shape (..., D)
        The centred log-ratios.

    Returns
    -------
    array, Series or DataFrame
        Proportions, like ``y``.

    Examples
    --------
    >>> clr_inv([0, 0])
    array([0.5, 0.5])
    """
    rows = checked(labelled(y), "finite")
    return rows.like(_softmax(rows.values))


def ilr(x: Compositions) -> Any:
    """Isometric log-ratios in the Helmert basis.

    ``y_i = sqrt(i / (i + 1)) log(g(x_1, ..., x_i) / x_(i+1))``, with g the geometric mean.

    Parameters
    ----------
    x : array, Series or DataFrame, shape (..., D)
        Positive amounts.

    Returns
    -------
    array, Series or DataFrame
        Of shape (..., D - 1), labelled ``ilr1``, ``ilr2`` and so on.

    Examples
    --------
    >>> ilr([np.e, 1]).round(4)
    array([0.7071])
    """
    rows, logs = _logs(x)
    names = [f"ilr{i}" for i in range(1, rows.n_parts)]
    return rows.like(logs @ _helmert(rows.n_parts).T, names, reference=rows.n_parts - 1)


def ilr_inv(y: Compositions, parts: Sequence[Hashable] | None = None) -> Any:
    """The inverse of ``ilr``.

    Parameters
    ----------
    y : array, Series or DataFrame, shape (..., D - 1)
        The log-ratios. A labelled result of ``ilr`` remembers its parts.
    parts : list of str, optional
        The names of the D parts.

    Returns
    -------
    array, Series or DataFrame
        Proportions, of shape (..., D).

    Examples
    --------
    >>> ilr_inv([0, 0, 0])
    array([0.25, 0.25, 0.25, 0.25])
    """
    rows = checked(labelled(y), "finite")
    names = rows.origin(parts)[0] or [f"x{j + 1}" for j in range(rows.n_parts + 1)]
    return rows.like(_softmax(rows.values @ _helmert(rows.n_parts + 1)), names)


def _logs(x: Any) -> tuple[Labelled, np.ndarray]:
    rows = checked(labelled(x), "positive")
    return rows, np.log(rows.values)


def _sample_logs(x: Any, at_least: int) -> tuple[Labelled, np.ndarray]:
    rows, logs = _logs(x)
    if logs.ndim < 2 or logs.shape[-2] < at_least:
        raise DataError(f"This needs a table of {at_least} or more rows, not shape {logs.shape}.")
    return rows, logs


def _softmax(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def _helmert(n_parts: int) -> np.ndarray:
    i = np.arange(1, n_parts)[:, None]
    return (np.tri(n_parts - 1, n_parts) - i * np.eye(n_parts - 1, n_parts, 1)) / np.sqrt(i * i + i)
