"""The reference "typical": the apparent change that closure gives to every part whose amount did
not change, on the assumption that most did not.

Each part's estimate is taken to be the common change plus noise or, with a fixed probability, to
lie above or below that by a real change. Real changes may go mostly one way, which would bias a
median.
"""

import numpy as np
from scipy import special, stats

_UNCHANGED = 0.7
_SIZES = np.array([0.5, 1.0, 2.0])  # Sizes of real log fold changes, each with an SD of half.
_RISING = np.array([0.05, 0.5, 0.95])  # The share of real changes that are rises is one of these.
# The most precise parts are treated like the part at this quantile, lest one or two decide alone.
_PRECISE = 0.1
_GRID = 201


def typical_weights(changes: np.ndarray) -> tuple[np.ndarray, float]:
    """For draws of each part's change up to a constant: the weights whose mean of the parts is the
    common change, and the variance that comes from not knowing which parts those are."""
    estimates = changes.mean(0)
    variances = (changes - np.median(changes, 1, keepdims=True)).var(0)
    variances = np.maximum(variances, np.quantile(variances, _PRECISE)) + 1e-12
    grid = np.linspace(np.quantile(estimates, 0.02), np.quantile(estimates, 0.98), _GRID)
    variances = np.maximum(variances, (grid[1] - grid[0]) ** 2)
    gaps, widths = estimates - grid[:, None], np.sqrt(variances + _SIZES[:, None, None] ** 2 / 4)
    still = _UNCHANGED * stats.norm.pdf(gaps, 0, np.sqrt(variances))
    up, down = (stats.norm.pdf(gaps, s * _SIZES[:, None, None], widths).mean(0) for s in (1, -1))
    rising = _RISING[:, None, None]
    either = still + (1 - _UNCHANGED) * (rising * up + (1 - rising) * down) + 1e-12
    posterior = special.softmax(np.log(either).sum(-1))
    weights = (np.einsum("rg,rgj->j", posterior, still / either) + 1e-12) / variances
    weights /= weights.sum()
    of_grid = posterior.sum(0)
    variance = of_grid @ (grid - of_grid @ grid) ** 2
    return weights, max(float(variance - weights**2 @ variances), 0.0)
