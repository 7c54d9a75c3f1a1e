"""What the logistic t registers besides its log-density.

A row is logistic normal given its own precision, which is Gamma. Given the row's measured parts it
is Gamma still, so the logistic normal's rule for censored parts is averaged over that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.blocks import blocks
from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions, rules
from pymc_simplex.distributions.rules import Observed, Size
from pymc_simplex.families.logistic_normal import gaps
from pymc_simplex.families.logistic_normal import rules as normal
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.families.logistic_normal.properties import (
    LogisticNormalMixtureProperties,
    LogisticTProperties,
)
from pymc_simplex.families.logistic_normal.student.distribution import (
    LogisticTRV,
    log_kernel,
    row_precisions,
)

# The trapezoid rule for a log precision, in standard deviations from its mode. The steps lengthen
# into the lower tail, which holds a censored part that lies far below its expected value.
_GRID = np.linspace(-4, 3.2, 16)
_NODES = _GRID - 0.6 * np.expm1(-_GRID / 1.5)
_LOG_STEPS = np.log1p(0.4 * np.exp(-_GRID / 1.5))
_PROPOSALS = 64  # A row with censored cells is imputed from this many weighted proposals.
_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class _Given:
    """A group of rows, given their measured parts. ``root`` and ``shift`` are those of
    ``gaps.conditional``, and the rows' precisions have this ``shape`` and ``rate``."""

    root: Tensor
    shift: Tensor
    shape: Tensor
    rate: Tensor
    log_density: Tensor

    @classmethod
    def of(cls, nu: Tensor, precision: Tensor, residuals: Tensor, group: gaps.Group) -> "_Given":
        n_hidden = group.hidden.shape[1]
        count = residuals.type.shape[-1] - 1 - n_hidden
        root, shift = gaps.conditional(precision, residuals, group)
        squares = gaps.squared_lengths(precision, residuals)[..., group.rows]
        squares = squares - functions.dot(shift, shift)
        if nu.ndim and not nu.type.broadcastable[-1]:
            nu = nu[..., group.rows]
        log_volume = pt.log(algebra.diagonal(root, n_hidden)).sum(-1)
        log_density = log_kernel(nu, count, squares) - log_volume
        return cls(root, shift, (nu + count) / 2, (nu + squares) / 2, log_density)

    def walk(self, precisions: Tensor, group: gaps.Group, log_uniforms: Any) -> Any:
        """As ``gaps.walk``, with an axis for these precisions after that of the rows."""
        shift = self.shift[..., None, :] * pt.sqrt(precisions)[..., None]
        return gaps.walk(self.root[..., None, :, :], shift, group, log_uniforms)

    def log_below(self, group: gaps.Group, fineness: int) -> Tensor:
        """Of the chance that the censored parts lie below their limits."""
        shape = pt.shape_padright(self.shape)
        logs = _NODES / pt.sqrt(shape)
        log_weights = shape * (logs - pt.exp(logs) + 1) + _LOG_STEPS
        log_uniforms, of_points = group.rule(fineness)
        precisions = pt.exp(logs) * shape / self.rate[..., None]
        each = functions.logsumexp(self.walk(precisions, group, log_uniforms)[0] + of_points)
        return functions.logsumexp(each + log_weights) - functions.logsumexp(log_weights)


@rules.log_marginal.register
def _log_marginal(op: LogisticTRV, seen: Observed, *given: Tensor) -> Tensor:
    nu, mu, cov, *factor = given
    n_rows, n_parts = seen.values.shape
    size = n_parts - 1
    rows = gaps.LogRows.of(seen)
    whitener = algebra.whitener_of(pt.specify_shape(cov, (*[None] * (cov.ndim - 1), size)))
    precision = pt.atleast_Nd(normal.precision_of(whitener), n=3)
    residuals = normal.residual_logs(rows, mu, factor)
    residuals = pt.specify_shape(residuals, (*[None] * (residuals.ndim - 1), n_parts))
    pieces = [log_kernel(nu, size, gaps.squared_lengths(precision, residuals))]
    place = np.arange(n_rows)
    for group in rows.groups:
        own = _Given.of(nu, precision, residuals, group)
        below = own.log_below(group, seen.fineness) if group.n_censored else 0.0
        place[group.rows] = max(place.max() + 1, n_rows) + np.arange(len(group.rows))
        pieces.append(own.log_density + below)
    terms = functions.concatenate(pieces)[..., place]
    terms = terms + pt.log(algebra.diagonal(whitener, size)).sum(-1)
    if factor:
        terms = terms + pt.log(factor[0]) * (rows.measured.sum(1) - 1) / 2
    return terms - (rows.logs * rows.measured).sum(1)


@rules.marginal_work.register
def _marginal_work(op: LogisticTRV, seen: Observed) -> int:
    return gaps.LogRows.of(seen).work(seen.fineness) * len(_NODES)


@rules.draw.register
def _draw(
    op: LogisticTRV, rng: np.random.Generator, size: Size, *given: Any, present: Any = None
) -> np.ndarray:
    nu, mu, cov, *factor = given
    precisions = row_precisions(rng, size, nu, *factor)
    return normal.draw_proportions(op, rng, size, mu, cov, precisions, present=present)


@rules.mean.register
def _mean(op: LogisticTRV, nu: np.ndarray, *given: np.ndarray, presence: Any = None) -> np.ndarray:
    return normal.mean(op, *given, presence=presence, nu=nu)


@rules.draw_unseen.register
def _draw_unseen(
    op: LogisticTRV, rng: np.random.Generator, seen: Observed, _: Any, *given: np.ndarray
) -> np.ndarray:
    rows = gaps.LogRows.of(seen)
    drawn = []
    for at in blocks(len(given[0]), _PROPOSALS * rows.work(1) + seen.values.size, _AT_ONCE):
        nu, mu, cov, *factor = (each[at] for each in given)
        precision = computed(lambda each: normal.precision_of(algebra.whitener_of(each)), cov)
        residuals = normal.residual_logs(rows, mu, factor)
        moves = np.zeros(residuals.shape)
        for group in rows.groups:
            own = _hidden_moves(rng, nu, precision, residuals, group)
            moves[..., group.rows[:, None], group.hidden] = own
        drawn.append(np.exp(rows.logs + (moves / factor[0][..., None] ** 0.5 if factor else moves)))
    # A far tail would overflow, where the part has all of its row anyway.
    return np.concatenate(drawn).clip(max=1e100)


def _hidden_moves(
    rng: np.random.Generator, nu: Any, precision: Any, residuals: np.ndarray, group: gaps.Group
) -> np.ndarray:
    """One of several proposals of a precision and the hidden parts, picked by its weight."""
    n_hidden = group.hidden.shape[1]
    size = (len(residuals), len(group.rows), _PROPOSALS if group.n_censored else 1)
    shapes = (nu[:, group.rows * (nu.shape[1] > 1), None] + residuals.shape[-1] - 1 - n_hidden) / 2
    gammas = rng.gamma(shapes, size=size).clip(1e-200)
    log_uniforms = -rng.standard_exponential((*size, 1, n_hidden))

    def proposed(*values: Tensor) -> tuple[Tensor, Tensor]:
        own = _Given.of(values[0], values[1], values[2], group)
        precisions = values[3] / own.rate[..., None]
        log_below, moves = own.walk(precisions, group, values[4])
        return log_below, functions.stack(moves)[..., 0, :] / pt.sqrt(precisions)[..., None]

    log_below, moves = computed(proposed, nu, precision, residuals, gammas, log_uniforms)
    log_weights = log_below[..., 0] if group.n_censored else 0.0
    picked = np.argmax(log_weights + rng.gumbel(size=size), axis=-1)[..., None, None]
    return np.take_along_axis(moves, picked, axis=-2)[..., 0, :].clip(-500, 500)


@rules.properties.register
def _properties(
    op: LogisticTRV, parts: Sequence[str], n: int | None, nu: np.ndarray, *given: np.ndarray
) -> LogisticTProperties:
    own = normal.properties(op, parts, n, *given)
    return LogisticTProperties(own._mu, own._cov, own.parts, nu)


@rules.mixture_properties.register
def _mixture_properties(
    op: LogisticTRV, parts: Sequence[str], n: int | None, weights: np.ndarray, components: Any
) -> LogisticNormalMixtureProperties:
    laws: Any = {label: _properties(op, parts, n, *own) for label, own in components.items()}
    return LogisticNormalMixtureProperties(weights, laws)
