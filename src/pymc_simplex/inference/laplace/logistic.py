"""Whether each part is there, as cells of a logistic regression."""

import math

import numpy as np

from pymc_simplex.backend.kernels.native import kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, exp_of_negative
from pymc_simplex.backend.kernels.threads import over_elements
from pymc_simplex.distributions.rules import Cells
from pymc_simplex.tables.table import Cell, Table

_REACH = 5.5  # Of the trapezoid rule, in standard deviations.


@kernel("i8 f8* f8* f8* f8* -> void", reorder=True)
def _each(n: int, signs: Floats, means: Floats, variances: Floats, out: Floats) -> None:
    for i in range(n):
        sign = signs[i]
        variance = variances[i]
        mean = sign * means[i]
        sd = math.sqrt(variance)
        # Far in the tail, expit(x) = exp(x) expit(-x) brings the mass back under the rule.
        is_mirrored = mean < -variance / 2
        centre = -mean - variance if is_mirrored else mean
        step = 1 / math.sqrt(1 + variance / 1.4)
        total = first = second = third = 0.0
        for node in range(int((2 * _REACH + sd / 2) / step) + 1 if sign else 0):
            z = node * step - _REACH
            rest = 1 / (1 + exp(min(centre + sd * z, 700.0)))
            weight = exp_of_negative(-z * z / 2) * (1 - rest)
            total += weight
            first += weight * rest
            second += weight * rest * (2 * rest - 1)
            third += weight * rest * (1 + 6 * rest * (rest - 1))
        if not sign:
            out[4 * i] = out[4 * i + 1] = out[4 * i + 2] = out[4 * i + 3] = 0.0
            continue
        value = math.log(total * step / math.sqrt(2 * math.pi))
        first = first / total
        second = second / total - first * first
        third = third / total - first * (3 * second + first * first)
        out[4 * i] = value + mean + variance / 2 if is_mirrored else value
        out[4 * i + 1] = sign * (1 - first if is_mirrored else first)
        out[4 * i + 2] = second
        out[4 * i + 3] = -sign * third if is_mirrored else sign * third


def _derivatives(signs: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    if (
        not variances.any()
    ):  # Only importance sampling has no variance, and it needs only the value.
        signed = signs * means
        return ((np.minimum(signed, 0) - np.log1p(np.exp(-abs(signed)))) * abs(signs))[None]
    return over_elements(_each, 4, signs, means, variances)


def presence_cells(table: Table) -> Cells:
    """A cell's datum is one if its part is there, minus one if not, and zero if that is unknown."""
    signs = np.select([table.cells == Cell.ABSENT, table.cells == Cell.MISSING], [-1.0, 0.0], 1.0)
    return Cells(_derivatives, signs, 2 * signs, abs(signs) / 5, 20)
