"""The flexible family on rows with censored, absent or unmeasured parts.

Within a component, write the parts as independent Gamma amounts. The measured parts'
subcomposition is Dirichlet and independent of their sum G, so the other parts drop out, but for
the probability that each censored amount is below its limit times G.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.distributions import functions
from pymc_simplex.distributions.censored_gammas import log_below
from pymc_simplex.families.flexible.mixture import Mixture


def gap_terms(
    mixture: Mixture, log_x: Tensor, measured: np.ndarray, limits: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Like ``density_terms``. ``log_x`` is zero where not measured, and ``limits`` is positive
    where censored. Parameters have an axis for the rows, which may have length one."""
    alpha, kept = mixture.alpha, measured.astype(float)
    total = functions.dot(alpha, kept)
    common = (
        pt.gammaln(total) - functions.dot(pt.gammaln(alpha), kept) + functions.dot(alpha - 1, log_x)
    )
    rise = own = np.zeros((len(kept), 1))
    for at, shift in zip(mixture.raised_parts, mixture.shifts, strict=True):
        rise = shift * kept[:, at] + rise
        own = shift * log_x[:, at] - functions.log_rising(alpha[..., at], shift) * kept[:, at] + own
    own = functions.log_rising(total[:, None], rise) + own
    if limits.any():
        own = own + _log_censoring(mixture, total[:, None] + rise, limits)
    return common, own


def _log_censoring(mixture: Mixture, measured_total: Tensor, limits: np.ndarray) -> Tensor:
    counts = (limits > 0).sum(1)
    pieces = []
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        if count == 0:
            pieces.append(measured_total[rows] * 0.0)
            continue
        parts = np.nonzero(limits[rows])[1].reshape(len(rows), count)
        shapes = _of_rows(mixture.alpha, rows)[np.arange(len(rows))[:, None], parts][:, None]
        for at, shift in zip(mixture.raised_parts, mixture.shifts, strict=True):
            raised = (at[:, None] == parts[:, None, :]).astype(float)
            shapes = shapes + _of_rows(shift, rows)[..., None] * raised
        ratios = limits[rows[:, None], parts][:, None, :]
        pieces.append(log_below(measured_total[rows], shapes, ratios))
    return functions.in_row_order(pieces, counts, axis=0)


def _of_rows(parameter: Tensor, rows: np.ndarray) -> Tensor:
    return parameter[rows * 0 if parameter.type.broadcastable[0] else rows]
