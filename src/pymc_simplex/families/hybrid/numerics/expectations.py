"""log c and the sufficient statistics' means, for many draws of each row's natural parameters.

A few densities are integrated one by one. Many share the work, by reweighting points from each
row's average density, unless they lie too far apart for that.
"""

from collections.abc import Iterator

import numpy as np

from pymc_simplex._common.blocks import blocks
from pymc_simplex.families.hybrid.numerics.density import MAX_PARTS, require_few_parts
from pymc_simplex.families.hybrid.numerics.normaliser import integrate_each
from pymc_simplex.families.hybrid.numerics.reweighting import (
    Reweighting,
    Rows,
    move_size,
    simulated_means,
)

_FEW_DRAWS = 8
_FEW_PARTS = 5  # With no more, one row's integral is quick enough for every draw.
_MAX_MOVE = 2.0  # Beyond this, too few points carry the weight.
_POINTS, _POINTS_A_ROW = 8192, 96
_DRAWS, _DRAWS_A_ROW = 100_000, 1000
_ROWS_AT_ONCE = 256


def log_normalisers(natural: np.ndarray, n_parts: int) -> np.ndarray:
    """(draws, rows), for parameters of (draws, rows, ...). Beyond ``MAX_PARTS``, it is less each
    row's value at its average parameters."""
    found = []
    rows = Rows.of(natural)
    for own, rule in _rules(rows.natural, n_parts):
        if rule is None:
            require_few_parts(n_parts)
            values = [each.log_value for each in integrate_each(own, n_parts, _FEW_DRAWS)]
            found.append(np.reshape(values, own.shape[:2]))
        else:
            constants = rule.log_normalisers if n_parts <= MAX_PARTS else 0.0
            found.append(constants + rule.log_ratios(own - own.mean(0)))
    return np.hstack(found)[:, rows.places]


def expected_statistics(natural: np.ndarray, n_parts: int) -> np.ndarray:
    """In the shape of the parameters, which is (draws, rows, ...)."""
    found = []
    rng = np.random.default_rng(0)
    rows = Rows.of(natural)
    for own, rule in _rules(rows.natural, n_parts):
        if rule is not None:
            found.append(rule.moved_means(own - own.mean(0)))
        elif n_parts <= MAX_PARTS:
            means = [each.mean for each in integrate_each(own, n_parts, _FEW_DRAWS)]
            found.append(np.reshape(means, own.shape))
        else:
            count = max(_DRAWS // own[..., 0].size, _DRAWS_A_ROW)
            found.append(np.array([simulated_means(rng, each, n_parts, count) for each in own]))
    return np.hstack(found)[:, rows.places]


def _rules(natural: np.ndarray, n_parts: int) -> Iterator[tuple[np.ndarray, Reweighting | None]]:
    """The parameters of some rows at a time, with a rule for them if one will do."""
    rng = np.random.default_rng(0)
    free = np.arange(natural.shape[-1])
    for at in blocks(natural.shape[1], 1, _ROWS_AT_ONCE):
        own = natural[:, at]
        anchors = own.mean(0)
        is_few = len(own) <= _FEW_DRAWS or (natural.shape[1] == 1 and n_parts <= _FEW_PARTS)
        size = np.inf if is_few else move_size(rng, anchors, own - anchors, n_parts)
        if not size < _MAX_MOVE:
            yield own, None
            continue
        n_rows = len(anchors)
        n_points = max(_POINTS, int(_POINTS_A_ROW * n_rows * np.exp(4 * size**2).clip(0, 16)))
        n_draws = max(_DRAWS, _DRAWS_A_ROW * n_rows) * (n_parts > MAX_PARTS)
        yield own, Reweighting.over(rng, own, n_parts, free, n_points, n_draws)
