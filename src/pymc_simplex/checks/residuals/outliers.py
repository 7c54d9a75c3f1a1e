"""The rows that a model does not expect.

A row has two tests against its own replicates: of its Mahalanobis distance in log-ratios, and of
its worst cell. The one sees a ratio that is off, and the other a single part among many.
"""

import numpy as np
from scipy import linalg, special

from pymc_simplex.checks.predictive import column_labels
from pymc_simplex.checks.residuals.log_ratios import deviations_of
from pymc_simplex.checks.residuals.replicates import Replicates
from pymc_simplex.checks.residuals.scores import normal_scores
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.results.unseen import hidden_cells
from pymc_simplex.tables.table import Cell

_MAX_CORRELATED = 50  # More parts than this are taken to be uncorrelated.
_MAX_NAMED = 3
_AT_FAULT = 3.0  # In standard deviations.
_RIDGE = 1e-3


def row_tests(
    record: Record, draws: Values, rows: Replicates, cells: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[str]]:
    """Each row's p-value and the parts at fault, given the residuals of its ``cells``."""
    every_part = np.arange(rows.observed.shape[-1])
    values = np.nan_to_num(deviations_of(record, draws, rows, every_part, rng).values)
    values -= values[1:].mean(0)
    scales = np.sqrt(np.pi / 2) * abs(values[1:]).mean(0) + 1e-300
    values /= scales
    root = _inverse_root(values[1:])
    distances = np.log(((values if root is None else values @ root) ** 2).sum(-1) + 1e-300)
    by_distance = normal_scores(distances[0, :, None], distances[1:, :, None], rows.weights, rng)
    by_cell = 2 * cells.shape[1] * special.ndtr(-abs(cells).max(1))
    p_values = 2 * np.minimum(special.ndtr(-by_distance[:, 0]), by_cell)
    labels = column_labels(record)
    are_ratios = record.kind != "values"
    hidden = hidden_cells(rows.table)
    parts = []
    for i, observed in enumerate(rows.observed):
        # A cell that was not measured cannot be at fault, and a censored one cannot be high.
        marks = rows.table.cells[i].ravel()
        bounds = np.where([marks == Cell.MISSING, hidden[i].ravel()], 0, [[-np.inf], [np.inf]])
        faults = _faults(values[0, i], scales[i], root, observed.shape, are_ratios, bounds)
        own = cells[i].clip(*bounds)
        worst = int(abs(own).argmax())
        if by_cell[i] < p_values[i] and abs(next(iter(faults.values()))) < _AT_FAULT:
            faults = {worst: own[worst]}
        is_zero = observed.ravel() == 0
        words = {j: "high" if z > 0 else "zero" if is_zero[j] else "low" for j, z in faults.items()}
        parts.append(", ".join(f"{labels[j]} {word}" for j, word in words.items()))
    return np.minimum(p_values, 1), parts


def _inverse_root(simulated: np.ndarray) -> np.ndarray | None:
    """Of the correlations, pooled over the rows. A few wild replicates must not set them."""
    width = simulated.shape[-1]
    if width > _MAX_CORRELATED:
        return None
    pooled = simulated.reshape(-1, width)
    pooled = pooled[abs(pooled).max(1) < 2 * _AT_FAULT]
    covariance = pooled.T @ pooled / max(len(pooled), 1) + _RIDGE * np.eye(width)
    return linalg.inv(linalg.cholesky(covariance))


def _faults(
    row: np.ndarray,
    scales: np.ndarray,
    root: np.ndarray | None,
    shape: tuple[int, ...],
    are_ratios: bool,
    bounds: np.ndarray,
) -> dict[int, float]:
    """The parts whose change, one after another, best explains the row, each with its size.
    ``bounds`` are the least and the greatest size that each may have."""
    if root is None:
        row = row.clip(*bounds)
        order = np.argsort(-abs(row))[:_MAX_NAMED]
        return {j: row[j] for j in order if j == order[0] or abs(row[j]) > _AT_FAULT}
    moves = np.eye(len(row)).reshape(-1, *shape)
    moves = moves - are_ratios * moves.mean(-1, keepdims=True)
    moves = moves.reshape(len(row), -1) / scales.clip(1e-12) @ root
    row = row @ root
    for j in np.flatnonzero(~bounds.any(0)):  # These may have any value.
        row, moves = _without(row, moves, int(j))
    faults: dict[int, float] = {}
    for _ in range(min(_MAX_NAMED, max(len(row) - 1, 1))):
        lengths = np.linalg.norm(moves, axis=1)
        sizes = np.where(lengths > 1e-6, moves @ row / lengths.clip(1e-6), 0).clip(*bounds)
        worst = int(abs(sizes).argmax())
        if faults and abs(sizes[worst]) < _AT_FAULT:
            break
        faults[worst] = sizes[worst]
        row, moves = _without(row, moves, worst)
    return faults


def _without(row: np.ndarray, moves: np.ndarray, part: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and every part's move, less what lies along this part's."""
    along = moves[part] / (np.linalg.norm(moves[part]) + 1e-300)
    return row - (row @ along) * along, moves - np.outer(moves @ along, along)
