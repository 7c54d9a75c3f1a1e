"""Draws from hybrid densities. They are exact, by rejection under an envelope that tightens as it
goes, unless the parts or the densities are too many for that. Then they come from Markov chains.

The envelope changes only between rounds of proposals, so every accepted point is an exact draw.
It has a bound on each of the boxes that divide the simplex, and is tightened by halving them.
"""

import math

import numpy as np

from pymc_simplex.distributions.gammas import dirichlet_draws
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.families.hybrid.numerics.chains import chain_draws
from pymc_simplex.families.hybrid.numerics.density import MAX_PARTS, Density, is_concave
from pymc_simplex.families.hybrid.numerics.envelope import Boxes, Envelope
from pymc_simplex.families.hybrid.numerics.proposals.mixture import place_all, proposal_for
from pymc_simplex.families.hybrid.numerics.proposals.nodes import normal_nodes

# Rejection serves this many concave densities, by whether they have more than a few parts.
_FEW_PARTS, _MANY_DENSITIES, _MANY_WIDE_DENSITIES = 4, 5000, 10
_THIN, _CHAIN_LENGTH = 5, 64
_MAX_PROPOSALS = 200_000  # A round of rejection sampling makes at most this many proposals.
_BOX_COST = 200  # Bounding a box costs about this many proposals.
_GOOD_RATE = 0.2  # An envelope that accepts this share of its proposals is not tightened.
_AT_ONCE = 100  # This many densities are bounded together.
# Any density may have the first number of boxes, and those whose bounds are still loose share the
# second.
_FEW_BOXES, _MAX_BOXES = 256, 20_000
_BOX_BUDGET = 400_000  # All the densities of one call share this many further boxes.
_PROPOSALS_A_BOX = (
    2000  # An empirical bound takes over at this many proposals for each box allowed.
)


def draw(
    rng: np.random.Generator, A: np.ndarray, b: np.ndarray, beta: np.ndarray, size: tuple[int, ...]
) -> np.ndarray:
    """Draws of shape ``(*size, D)``. The parameters' batch axes broadcast to ``size``."""
    n_parts = beta.shape[-1]
    batch = np.broadcast_shapes(A.shape[:-2], b.shape[:-1], beta.shape[:-1])
    if math.prod(size) and (A.any() or b.any()) and _needs_chains(A, math.prod(batch), n_parts):
        return _by_chains(rng, A, b, beta, size)
    A, b, beta = (
        np.broadcast_to(each, batch + each.shape[-axes:]).reshape(-1, *each.shape[-axes:])
        for each, axes in ((A, 2), (b, 1), (beta, 1))
    )
    owner = np.broadcast_to(np.arange(len(b)).reshape(batch), size).ravel()
    if not A.any() and not b.any():
        return dirichlet_draws(rng, beta[owner] + 1).reshape(*size, n_parts)
    wanted = _Wanted(owner, len(b), n_parts)
    _by_normal_proposals(rng, A, b, beta, wanted)
    waiting = np.flatnonzero(wanted.missing)
    for start in range(0, len(waiting), _AT_ONCE):
        at = waiting[start : start + _AT_ONCE]
        _by_envelope(rng, A[at], b[at], beta[at], at, wanted)
    if wanted.unproven:
        warn(
            f"For {wanted.unproven} of {len(b)} sets of hybrid parameters no proven bound was "
            "tight enough, so an empirical bound stood in, and those draws are close to exact "
            "but not proven so. Fewer sets of parameters at a time get more work each.",
            FitWarning,
        )
    return wanted.draws.reshape(*size, n_parts)


def _needs_chains(A: np.ndarray, n_densities: int, n_parts: int) -> bool:
    if n_parts > MAX_PARTS:
        return True
    if n_densities > max(_MANY_DENSITIES, math.prod(A.shape[:-2])):
        return True  # Each row of each table has a density of its own.
    is_costly = n_parts > _FEW_PARTS and n_densities > _MANY_WIDE_DENSITIES
    return is_costly and bool(is_concave(A).all())


def _by_chains(
    rng: np.random.Generator, A: np.ndarray, b: np.ndarray, beta: np.ndarray, size: tuple[int, ...]
) -> np.ndarray:
    """A draw whose density is its own gets a chain of its own."""
    n_parts = beta.shape[-1]
    matrices, owners = np.unique(A.reshape(-1, *A.shape[-2:]), return_inverse=True, axis=0)
    owners = np.broadcast_to(owners.reshape(A.shape[:-2]), size).ravel()
    b, beta = (np.broadcast_to(x, (*size, x.shape[-1])).reshape(len(owners), -1) for x in (b, beta))
    draws = np.empty((len(owners), n_parts))
    places = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    for matrix, at in zip(matrices, places, strict=True):
        is_shared = not (np.ptp(b[at], axis=0).any() or np.ptp(beta[at], axis=0).any())
        first = at[:: _CHAIN_LENGTH if is_shared else 1]
        found = chain_draws(rng, matrix, b[first], beta[first], -(-len(at) // len(first)), _THIN)
        draws[at] = found.swapaxes(0, 1).reshape(-1, n_parts)[: len(at)]
    return draws.reshape(*size, n_parts)


class _Wanted:
    """The draws so far, and how many each density still lacks."""

    def __init__(self, owner: np.ndarray, n_densities: int, n_parts: int) -> None:
        self.draws = np.empty((len(owner), n_parts))
        self.missing = np.bincount(owner, minlength=n_densities)
        self.unproven = self.boxes = 0  # Densities without a proven bound, and boxes bounded.
        self._places, self._ends = np.argsort(owner, kind="stable"), np.cumsum(self.missing)

    def add(self, owner: np.ndarray, points: np.ndarray) -> None:
        """Keep the first points of each density, as many as it lacks. ``owner`` is sorted."""
        lacking = self.missing[owner] - (np.arange(len(owner)) - np.searchsorted(owner, owner))
        kept = lacking > 0
        self.draws[self._places[(self._ends[owner] - lacking)[kept]]] = points[kept]
        self.missing -= np.bincount(owner[kept], minlength=len(self.missing))


def _by_normal_proposals(
    rng: np.random.Generator, A: np.ndarray, b: np.ndarray, beta: np.ndarray, wanted: _Wanted
) -> None:
    """For truncated normals that keep a fair share of their mass, however correlated."""
    for i in np.flatnonzero(~beta.any(1) & (np.linalg.eigvalsh(A)[:, -1] < 0)):
        curvatures, axes = np.linalg.eigh(-2 * A[i])
        if curvatures[0] < 1e-6:
            continue
        mean, rate = axes @ (b[i] @ axes / curvatures), 1.0
        while wanted.missing[i] and rate > 0.02:
            count = min(int(wanted.missing[i] / rate) + 200, _MAX_PROPOSALS)
            v = mean + rng.standard_normal((count, len(mean))) @ (axes / np.sqrt(curvatures)).T
            u = np.column_stack([v, 1 - v.sum(1)])
            u = u[(u > 0).all(1)]
            wanted.add(np.full(len(u), i), u)
            rate = len(u) / count


def _by_envelope(
    rng: np.random.Generator,
    A: np.ndarray,
    b: np.ndarray,
    beta: np.ndarray,
    owners: np.ndarray,
    wanted: _Wanted,
) -> None:
    modes = [Density(*each).modes()[0] for each in zip(A, b, beta, strict=True)]
    points = np.array([mode.point for mode in modes])
    spreads = np.sqrt([mode.covariance.diagonal() for mode in modes])
    laplace = np.array([mode.log_mass for mode in modes]) + b.shape[1] * np.log(2 * np.pi) / 2
    envelope = Envelope.over(Boxes.covering(A, b, beta, points, spreads))
    tries = np.full(len(owners), 64.0)
    while (missing := wanted.missing[owners]).any():
        tries = np.ceil(tries * min(1, _MAX_PROPOSALS / tries.sum())).astype(int)
        asked = np.repeat(np.arange(len(owners)), tries)
        u, log_ratio = envelope.propose(rng, _pick(rng, envelope, asked))
        accepted = rng.standard_exponential(len(u)) > -log_ratio
        wanted.add(owners[asked[accepted]], u[accepted])
        missing = wanted.missing[owners]
        rate = np.bincount(asked, np.exp(log_ratio), len(owners)) / np.maximum(tries, 1) + 1e-12
        n_boxes = np.bincount(envelope.boxes.owner, minlength=len(owners))
        loose = (rate < _GOOD_RATE) & (missing / rate > _BOX_COST * n_boxes)
        most_boxes = _FEW_BOXES
        if wanted.boxes < _BOX_BUDGET:
            most_boxes = max(_FEW_BOXES, _MAX_BOXES // (loose.sum() or 1))
        hopeless = (
            loose & (n_boxes >= most_boxes) & (missing / rate > _PROPOSALS_A_BOX * most_boxes)
        )
        for i in np.flatnonzero(hopeless):
            _by_empirical_bound(rng, Density(A[i], b[i], beta[i]), owners[i], wanted)
        loose &= n_boxes < most_boxes
        active = wanted.missing[owners] > 0
        tries = np.where(active, np.where(loose, 64 + 10 * n_boxes, 16 + 1.2 * missing / rate), 0)
        if loose.any():
            envelope = _tightened(envelope, loose, active, laplace)
            wanted.boxes += 2 * max(len(envelope.offset) - n_boxes[active].sum(), 0)


def _by_empirical_bound(
    rng: np.random.Generator, density: Density, owner: int, wanted: _Wanted
) -> None:
    """Rejection from the normaliser's proposal, under the largest weight that was seen."""
    components, bound = proposal_for(density), -np.inf
    count = int(np.clip(4 * wanted.missing[owner], 4096, _MAX_PROPOSALS))
    wanted.unproven += 1
    while wanted.missing[owner]:
        nodes = (normal_nodes(rng.standard_normal((len(density.b), count))) for _ in components)
        placed = list(place_all(components, nodes))
        terms = np.concatenate([at.log_weights + density.log_at(at.u, at.log_u) for at in placed])
        bound = max(bound, terms.max())
        accepted = rng.standard_exponential(len(terms)) > bound - terms
        u = rng.permutation(np.hstack([at.u for at in placed]).T[accepted])
        wanted.add(np.full(len(u), owner), u)


def _pick(rng: np.random.Generator, envelope: Envelope, asked: np.ndarray) -> np.ndarray:
    """A box of each density in ``asked``, with probability proportional to its envelope's mass."""
    order = np.argsort(envelope.boxes.owner, kind="stable")
    owner = envelope.boxes.owner[order]
    steps = np.cumsum(
        np.exp(envelope.log_mass[order] - _largest(envelope, envelope.log_mass)[order])
    )
    first, last = np.searchsorted(owner, asked), np.searchsorted(owner, asked, "right") - 1
    below = np.append(0, steps)[first]
    picked = np.searchsorted(steps, below + rng.random(len(asked)) * (steps[last] - below), "right")
    return order[np.minimum(picked, last)]


def _largest(envelope: Envelope, values: np.ndarray) -> np.ndarray:
    """For each box, the largest value among the boxes of its density."""
    owner = envelope.boxes.owner
    largest = np.full(owner.max() + 1, -np.inf)
    np.maximum.at(largest, owner, values)
    return largest[owner]


def _tightened(
    envelope: Envelope, loose: np.ndarray, active: np.ndarray, laplace: np.ndarray
) -> Envelope:
    """Halve the boxes that lose most mass to rejection, and all that lose far more than the whole
    mass of their density, whose log is about ``laplace``."""
    owner = envelope.boxes.owner
    waste = envelope.log_mass + np.log(np.minimum(envelope.looseness.sum(1), 1))
    top = _largest(envelope, waste)
    split = loose[owner] & (waste >= np.minimum(top - 2, laplace[owner] + 3))
    halves = envelope.boxes[split].trimmed().halved(envelope.looseness[split].argmax(1))
    return envelope[active[owner] & ~split].then(Envelope.over(halves))
