"""A value's place among weighted simulated ones, as a quantile of the standard normal."""

import numpy as np
from scipy import special

_TAIL = 20  # So many of the most extreme simulated values give the scale of the tail beyond them.
_FAR = 0.05  # Of the values beyond them all, only so small a share are placed by that tail.


def normal_scores(
    values: np.ndarray, simulated: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Randomised quantile residuals (Dunn and Smyth, 1996) of (rows, columns).

    ``simulated`` is (draws, rows, columns), with NaN for a value that is not to be compared, and
    ``weights`` is (draws, rows). The value counts as one more draw, so that its score is standard
    normal however few the others are. Far past them all, the tail is taken to be exponential.
    """

    def weight_of(mask: np.ndarray, power: int = 1) -> np.ndarray:
        return np.einsum("dr,drc->rc", weights**power, mask)

    is_compared = ~np.isnan(simulated)
    below = weight_of(simulated < values)
    above = weight_of(simulated > values)
    others = weight_of(is_compared)
    own = np.divide(weight_of(is_compared, 2), others, out=np.ones(values.shape), where=others > 0)
    equal = own + (others - below - above).clip(0)
    total = below + equal + above
    levels = (below + equal * rng.uniform(1e-12, 1, values.shape)) / total
    scores = special.ndtri(levels)
    for sign, inside in ((1, below), (-1, above)):
        is_beyond = (others > 0) & (inside >= others * (1 - 1e-12))
        counted = np.where(weights[:, is_beyond.nonzero()[0]] > 0, simulated[:, is_beyond], np.nan)
        log_tail = _log_tail(sign * values[is_beyond], sign * counted)
        near = np.log(rng.uniform(_FAR * np.isfinite(log_tail), 1))
        log_tail = np.where(log_tail < np.log(_FAR), log_tail, near)
        scores[is_beyond] = -sign * special.ndtri_exp(np.log(own / total)[is_beyond] + log_tail)
    return scores


def _log_tail(values: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """The log of the chance of passing the greatest simulated value by so much, given that it is
    passed. It allows for the error in the tail's scale, and is NaN where that scale is unknown."""
    top = -np.sort(-simulated, axis=0)[: _TAIL + 1]
    # The value is known to have passed them all, so it counts once more at the greatest.
    excess = (top[:-1] - top[-1]).sum(0) + top[0] - top[-1]
    is_continuous = (top[:-1] > top[1:]).all(0)
    return -_TAIL * np.log1p((values - top[0]).clip(0) / np.where(is_continuous, excess, np.nan))
