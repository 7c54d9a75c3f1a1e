"""Proven upper bounds on hybrid densities, box by box, that can be sampled directly.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
In a box, one part is at least 1/D and follows from the others, which then serve as ``v``. The box
is a range for each of those, whose sum is at most the *room*, 1 - 1/D.

For a diagonal ``L`` that makes ``M = L - A`` positive semi-definite, ``v'Av <= v'Lv - 2m'Mv +
m'Mm`` at any ``m``, whatever the signs of A's eigenvalues. The bound is then a product of one
function for each part, and each function is bounded in turn on bins. All arrays here have a first
axis for the boxes.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.special import xlogy

_BINS = 24  # Each part's bound is constant on each of this many bins.
# These limit the searches for a box's mode and for its best bound. Stopping early only loosens the
# bound.
_CENTRING_STEPS, _NEWTON_STEPS = 25, 4
_BARRIER = 0.3  # This weighs the logarithmic barriers that keep those searches inside a box.


class Batch:
    """A dataclass whose fields are arrays, or other batches, with the same first axis."""

    def __getitem__(self, at: np.ndarray) -> Self:
        return type(self)(*(getattr(self, f.name)[at] for f in fields(self)))  # type: ignore[arg-type]

    def then(self, other: Self) -> Self:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))  # type: ignore[arg-type]
        return type(self)(
            *(a.then(b) if isinstance(a, Batch) else np.concatenate([a, b]) for a, b in pairs)
        )


@dataclass(frozen=True)
class Boxes(Batch):
    owner: np.ndarray  # The index of the density that the box belongs to.
    order: np.ndarray  # The parts that make up v, then the one that follows from them.
    A: np.ndarray
    b: np.ndarray
    constant: np.ndarray
    beta: np.ndarray
    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray  # Roughly where the box's mass lies, and how widely.
    spread: np.ndarray

    @classmethod
    def covering(
        cls, A: np.ndarray, b: np.ndarray, beta: np.ndarray, mode: np.ndarray, spread: np.ndarray
    ) -> "Boxes":
        """D boxes a density, by which part is the first, from the largest down, to reach 1/D."""
        n_parts = beta.shape[1]
        form = np.pad(A, ((0, 0), (0, 1), (0, 1))) + np.pad(b, ((0, 0), (0, 1)))[:, None]
        form = (form + form.swapaxes(1, 2)) / 2
        owner, rank = np.divmod(np.arange(beta.size), n_parts)
        position = np.arange(n_parts - 1)
        ranks = np.column_stack([position + (position >= rank[:, None]), rank])
        order = np.argsort(-mode, axis=1)[owner[:, None], ranks]
        form = form[owner[:, None, None], order[:, :, None], order[:, None, :]]
        edge = form[:, :-1, -1] - form[:, -1:, -1]
        A = form[:, :-1, :-1] - edge[:, None] - form[:, :-1, -1:]
        high = np.where(position < rank[:, None], 1 / n_parts, 1 - 1 / n_parts)
        beta, mode, spread = (each[owner[:, None], order] for each in (beta, mode, spread))
        low = np.zeros(high.shape)
        return cls(
            owner,
            order,
            A,
            2 * edge,
            form[:, -1, -1],
            beta,
            low,
            high,
            mode[:, :-1],
            spread[:, :-1],
        )

    @property
    def room(self) -> float:
        """The most that v can add up to."""
        return 1 - 1 / self.beta.shape[1]

    def trimmed(self) -> "Boxes":
        """Without what lies beyond the room, and with each centre well inside."""
        slack = self.room - self.low.sum(1, keepdims=True)
        boxes = replace(self, high=np.minimum(self.high, self.low + slack))[slack[:, 0] > 1e-14]
        width = boxes.high - boxes.low
        spread = np.minimum(boxes.spread, width / 3)
        above = np.clip(boxes.centre - boxes.low, spread / 4, width - spread / 4)
        slack = self.room - boxes.low.sum(1, keepdims=True)
        above *= np.minimum(1, 0.99 * slack / above.sum(1, keepdims=True))
        return replace(boxes, centre=boxes.low + above, spread=spread)

    def centred(self) -> "Boxes":
        """With each centre at the box's own mode, by primal-dual Newton steps.

        The box's sides and the room act as logarithmic barriers.
        """
        count, size = self.b.shape
        identity, scale = np.eye(size), self.spread[:, None] * self.spread[..., None]
        curvatures, axes = np.linalg.eigh(-2 * self.A * scale)
        concave = (axes * curvatures.clip(0)[:, None]) @ axes.swapaxes(1, 2) / scale
        normals = np.vstack([identity, -identity, -np.ones(size)])
        limits = np.column_stack([-self.low, self.high, np.full(count, self.room)])
        beta, rise = self.beta[:, :-1], self.beta.clip(0)
        weights = np.full(limits.shape, _BARRIER)
        weights[:, :size] = np.where(self.low > 0, 1, np.minimum(beta + 1, 1))
        v = self.centre
        duals = weights / (v @ normals.T + limits)
        for _ in range(_CENTRING_STEPS):
            gaps, last = v @ normals.T + limits, 1 - v.sum(1, keepdims=True)
            gradient = 2 * np.einsum("cjk,ck->cj", self.A, v) + self.b + (weights / gaps) @ normals
            gradient += rise[:, :-1] / v - self.beta[:, -1:] / last
            stiffness = duals / gaps
            own = stiffness[:, :size] + stiffness[:, size:-1] + rise[:, :-1] / v**2
            shared = stiffness[:, -1:] + rise[:, -1:] / last**2
            hessian = concave + own[..., None] * identity + shared[..., None]
            step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
            change = step @ normals.T / gaps
            v = v + step / np.maximum(-change.min(1, keepdims=True) / 0.95, 1)
            duals = np.maximum(weights / gaps - duals * change, 0.05 * duals)
            if np.abs(change).max(initial=0) < 0.05:
                break
        spread = np.sqrt(np.einsum("cjj->cj", np.linalg.inv(hessian)))
        return replace(self, centre=v, spread=spread)

    def halved(self, along: np.ndarray) -> "Boxes":
        cut = along[:, None] == np.arange(self.low.shape[1])
        # The cut goes through the mass, unless that would leave a sliver beside an earlier cut.
        margin = (self.high - self.low) / 4
        at = np.clip(
            self.centre, self.low + np.where(self.low > 0, margin, 0.0), self.high - margin
        )
        lower = replace(self, high=np.where(cut, at, self.high))
        return lower.then(replace(self, low=np.where(cut, at, self.low)))


@dataclass(frozen=True)
class Envelope(Batch):
    """``exp(offset + sum_j log_bounds[j, bin of v_j]) * prod_j v_j ** min(beta_j, 0)``."""

    boxes: Boxes
    powered_edges: np.ndarray  # To the power min(beta + 1, 1), in which a bin is uniform.
    log_bounds: np.ndarray
    cumulative: np.ndarray
    offset: np.ndarray
    log_mass: np.ndarray
    looseness: np.ndarray  # Roughly, the log acceptance that each part costs.

    @classmethod
    def over(cls, boxes: Boxes) -> "Envelope":
        """Whichever of two bounds has the smaller integral: the one that is tightest near the
        box's mass, or one that keeps A's concavity."""
        boxes = boxes.trimmed().centred()
        count, size = boxes.b.shape
        coupling = boxes.A * (1 - np.eye(size))
        near = np.einsum("cjk,ck->cj", np.abs(coupling), boxes.spread) / boxes.spread
        far = np.abs(np.einsum("cjj->cj", boxes.A)) + (boxes.high - boxes.low) ** -2.0
        both = _bound(boxes.then(boxes), np.concatenate([near + 1e-9 * far, far]))
        return both[np.arange(count) + count * both.log_mass.reshape(2, count).argmin(0)]

    def propose(self, rng: np.random.Generator, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point from each of the boxes ``at``, and the log probability of accepting it."""
        boxes, size = self.boxes, self.log_bounds.shape[1]
        lines = at[:, None] * size + np.arange(size)
        steps = self.cumulative.reshape(-1, _BINS) + np.arange(len(self.offset) * size)[:, None]
        bins = np.searchsorted(steps.ravel(), lines + rng.random(lines.shape), "right")
        bins = np.minimum(bins, (lines + 1) * _BINS - 1)
        left, right = (self.powered_edges.ravel()[bins + lines + side] for side in (0, 1))
        beta = boxes.beta[at]
        v = (left + rng.random(lines.shape) * (right - left)) ** (
            1 / np.minimum(beta[:, :-1] + 1, 1)
        )
        total = v.sum(1)
        rest = 1 - np.minimum(total, boxes.room)
        terms = xlogy(np.maximum(beta[:, :-1], 0), v) - self.log_bounds.ravel()[bins]
        terms += v * (np.einsum("njk,nk->nj", boxes.A[at], v) + boxes.b[at])
        log_ratio = terms.sum(1) + beta[:, -1] * np.log(rest) - self.offset[at]
        u = np.empty(beta.shape)
        np.put_along_axis(u, boxes.order[at], np.column_stack([v, rest]), 1)
        return u, np.where(total <= boxes.room, log_ratio, -np.inf)


def _bound(boxes: Boxes, metric: np.ndarray) -> Envelope:
    """The envelope whose M has a multiple of ``metric`` on its diagonal, at nearly the best m."""
    identity = np.eye(metric.shape[1])
    coupling, root = boxes.A * (1 - identity), np.sqrt(metric)
    excess = np.linalg.eigvalsh(coupling / (root[:, None] * root[..., None]))[:, -1:] * metric
    gap = excess[:, None] * identity - coupling
    square = (np.einsum("cjj->cj", boxes.A) + excess)[..., None]

    edges = _edges(boxes)
    middle, half = (edges[..., 1:] + edges[..., :-1]) / 2, np.diff(edges) / 2
    power, rise = np.minimum(boxes.beta[:, :-1, None] + 1, 1), boxes.beta[:, :-1, None].clip(0)
    powered = edges**power
    log_sizes = np.log(np.maximum(np.diff(powered), 1e-300) / power)
    # In each bin a line lies above the function: tangents where it is concave, and else a chord.
    level = rise * np.log(middle) + square * middle**2 + square.clip(0) * half**2
    slope = rise / middle + 2 * square * middle

    def touching_at(m: np.ndarray) -> tuple[np.ndarray, ...]:
        descent, ceiling, bend = _line_above_last(boxes, m.sum(1))
        pushed = np.einsum("cjk,ck->cj", gap, m)
        tilt = (boxes.b - 2 * pushed - descent[:, None])[..., None]
        slack = np.abs(slope + tilt) * half
        log_bounds = level + tilt * middle + slack
        peak = (log_bounds + log_sizes).max(-1, keepdims=True)
        shares = np.exp(np.maximum(log_bounds + log_sizes - peak, -700))
        total = shares.sum(-1, keepdims=True)
        shares /= total
        offset = (pushed * m).sum(1) + ceiling
        mean = np.einsum("cjb,cjb->cj", shares, middle)
        variance = np.einsum("cjb,cjb->cj", shares, (middle - mean[..., None]) ** 2 + half**2 / 3)
        log_mass = offset + (peak + np.log(total)).sum((1, 2))
        return log_mass, mean, variance, bend, log_bounds, shares, offset, slack

    best = trial = boxes.centre
    least, step = np.full(len(best), np.inf), np.zeros(best.shape)
    for _ in range(_NEWTON_STEPS):
        log_mass, mean, variance, bend, *_ = touching_at(trial)
        jacobian = identity + variance[..., None] * (2 * gap + bend[:, None, None])
        newton = np.linalg.solve(jacobian, (mean - trial)[..., None])[..., 0]
        better = (log_mass < least)[:, None]
        best, least = np.where(better, trial, best), np.minimum(log_mass, least)
        step = np.where(better, newton, step / 3)
        free = 0.9 * (boxes.room - best.sum(1, keepdims=True))
        step *= free / np.maximum(step.sum(1, keepdims=True), free)
        trial = best + step
    log_mass, mean, variance, bend, log_bounds, shares, offset, slack = touching_at(best)
    spread = np.sqrt(variance)
    looseness = spread * np.einsum("cjk,ck->cj", np.abs(coupling), spread)
    looseness += variance * np.abs(boxes.beta[:, -1:]) / (1 - best.sum(1, keepdims=True)) ** 2
    looseness += square[..., 0].clip(0) * (mean - boxes.low) * (boxes.high - mean)
    # The bound touches the density at m, so it also loses by how far from m its own mass lies.
    looseness += excess * (mean - best) ** 2
    looseness += (shares * (slack + np.abs(square) * half**2)).sum(-1)
    cumulative = np.cumsum(shares, -1)
    cumulative /= cumulative[..., -1:]
    boxes = replace(boxes, centre=mean, spread=spread)
    return Envelope(
        boxes, powered, log_bounds, cumulative, offset, log_mass + boxes.constant, looseness
    )


def _edges(boxes: Boxes) -> np.ndarray:
    """Bins that are narrow near the centre, and widen away from it."""
    ends = [np.arcsinh((end - boxes.centre) / boxes.spread) for end in (boxes.low, boxes.high)]
    edges = np.sinh(np.linspace(ends[0], ends[1], _BINS + 1, axis=-1)) * boxes.spread[..., None]
    edges += boxes.centre[..., None]
    edges[..., 0], edges[..., -1] = boxes.low, boxes.high
    return edges


def _line_above_last(boxes: Boxes, total: np.ndarray) -> tuple[np.ndarray, ...]:
    """A line with ``beta_D log(u_D) <= ceiling - descent * sum(v)`` throughout the box.

    The slope is the function's own at ``sum(v) = total``, steepened by a barrier where the room
    cuts through the box. The third result is that slope's derivative.
    """
    beta, most = boxes.beta[:, -1], boxes.high.sum(1)
    barrier, free = np.where(most > boxes.room, _BARRIER, 0.0), boxes.room - total
    descent = beta / (1 - total) + barrier / free
    ends = boxes.low.sum(1), np.minimum(most, boxes.room)
    peak = np.clip(1 - beta / np.where(descent > 0, descent, 1.0), *ends)
    ceiling = np.max([beta * np.log1p(-at) + descent * at for at in (*ends, peak)], axis=0)
    return descent, ceiling, beta.clip(0) / (1 - total) ** 2 + barrier / free**2
