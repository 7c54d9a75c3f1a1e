"""Exact draws from the bicompositional Dirichlet, by rejection at a rate that is bounded below.

x and y are the closures of amounts G_j ~ Gamma(alpha_j) and H_j ~ Gamma(beta_j), and alpha+ is the
sum of alpha. The sides are swapped if beta has the smaller sum.

For gamma = n + f >= 0, with n whole and f < 1, (x'y)^gamma <= (x'y)^n sum_j (x_j y_j)^f. The right
side makes a mixture of products of Dirichlets, and at least one proposal in D is accepted.

For gamma = -s < 0, (sum_j G_j H_j)^-s is an integral of t^(s - 1) prod_j exp(-t G_j H_j). The
law of log t is log-concave, and given t the parts are independent, with log-concave laws too.

That integral diverges at gamma = -alpha+. If every alpha_j is below beta_j, the density still
exists for a range of lower gamma, the *strip*. There z_j = x_j y_j / x'y and y have the
density Dir(z; alpha) Dir(y; beta - alpha) (sum_j z_j / y_j)^(s - alpha+), so the first way applies.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from pymc_simplex.backend.kernels.intrinsics import shifted
from pymc_simplex.backend.kernels.native import inline, kernel
from pymc_simplex.backend.kernels.primitives import Floats
from pymc_simplex.backend.kernels.special import exp, lgamma_digamma
from pymc_simplex.distributions.gammas import log_gamma_draws
from pymc_simplex.families.bicompositional.numerics.laplace import log_laplace
from pymc_simplex.families.bicompositional.numerics.normaliser import checked_parameters
from pymc_simplex.families.bicompositional.numerics.series import convolve

_VALUES_AT_ONCE = 1_000_000

# Each function below draws once for each element of `owners`, which indexes sets of parameters.
Proposal = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
Curve = Callable[[np.ndarray, Any], np.ndarray]


def draw_pairs(
    rng: np.random.Generator, size: tuple[int, ...], alpha: Any, beta: Any, gamma: Any
) -> np.ndarray:
    """Pairs of shape ``(*size, 2, parts)``. The parameters' batch axes broadcast to ``size``."""
    alpha, beta, gamma = checked_parameters(alpha, beta, gamma)
    parts = alpha.shape[-1]
    owners = np.broadcast_to(np.arange(gamma.size).reshape(gamma.shape), size).ravel()
    alpha, beta, gamma = alpha.reshape(-1, parts), beta.reshape(-1, parts), gamma.ravel()
    swapped = (alpha.sum(1) > beta.sum(1))[:, None]
    a, b = np.where(swapped, beta, alpha), np.where(swapped, alpha, beta)
    # The strip's method starts a little above gamma = -alpha+, where t grows without bound.
    overlap = 0.1 * np.minimum((b - a).min(1), np.minimum(a.sum(1), 1))
    strip = (overlap > 0) & (gamma + a.sum(1) < overlap)
    methods = np.where(strip, 2, gamma < 0)
    logs = np.empty((len(owners), 2, parts))
    order = np.argsort(owners, kind="stable")
    samplers: list[Callable[..., np.ndarray]] = [_positive, _negative, _in_strip]
    for method, sample in enumerate(samplers):
        places, length = order[methods[owners[order]] == method], _VALUES_AT_ONCE // parts**2 + 1
        for start in range(0, len(places), length):
            block = places[start : start + length]
            sets, own = np.unique(owners[block], return_inverse=True)
            logs[block] = sample(rng, a[sets], b[sets], gamma[sets], own)
    logs = np.where(swapped[owners, None], logs[:, ::-1], logs)
    return special.softmax(logs, -1).reshape(*size, 2, parts)


def _by_rejection(
    rng: np.random.Generator, propose: Proposal, owners: np.ndarray, tries: Any = 1
) -> np.ndarray:
    """``propose`` returns candidates and the logs of their chances of acceptance."""
    pending, tries, found = np.arange(len(owners)), np.broadcast_to(tries, owners.shape), None
    while found is None or len(pending):
        asked = np.repeat(pending, tries[pending])
        candidates, log_chances = propose(owners[asked])
        if np.isnan(log_chances).any():
            raise ValueError("Cannot draw: these parameters are too extreme for floating point.")
        accepted = np.flatnonzero(-rng.standard_exponential(len(asked)) < log_chances)
        settled, first = np.unique(asked[accepted], return_index=True)
        found = np.empty((len(owners), *candidates.shape[1:])) if found is None else found
        found[settled] = candidates[accepted[first]]
        pending = np.setdiff1d(pending, settled, assume_unique=True)
    return found


def _positive(
    rng: np.random.Generator,
    a: np.ndarray,
    b: np.ndarray,
    power: np.ndarray,
    owners: np.ndarray,
    sign: float = 1.0,
) -> np.ndarray:
    """Logs of draws from Dir(x; a) Dir(y; b) (sum_j x_j y_j^sign)^power."""
    parts, fraction = a.shape[1], power - np.floor(np.maximum(power, 0))
    given = np.column_stack([a, b, np.maximum(power, 0)])
    work = np.empty((4 * parts + 3) * (int(given[:, -1].max()) + 1))

    def propose(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raised = rng.random((len(own), parts))
        _components(len(own), parts, own.astype(np.int64), given, sign, raised, work)
        shapes = np.stack([a[own] + raised, b[own] + sign * raised], 1)
        logs = special.log_softmax(log_gamma_draws(rng, shapes), -1)
        terms, f = logs[:, 0] + sign * logs[:, 1], fraction[own]
        envelope = np.where(f > 0, special.logsumexp(f[:, None] * terms, -1), 0.0)
        return logs, f * special.logsumexp(terms, -1) - envelope

    tries = np.where(fraction > 0, np.rint(parts ** (1 - fraction)), 1).astype(int)
    return _by_rejection(rng, propose, owners, tries[owners])


def _in_strip(
    rng: np.random.Generator, a: np.ndarray, b: np.ndarray, gamma: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    logs = _positive(rng, a, b - a, -gamma - a.sum(1), owners, -1.0)
    logs[:, 0] -= logs[:, 1]
    return logs


def _negative(
    rng: np.random.Generator, a: np.ndarray, b: np.ndarray, gamma: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    log_t = _log_concave(
        rng,
        lambda x, i: log_laplace(a[i], b[i], x[:, None])[0].sum(1) - gamma[i] * x,
        lambda x, i: log_laplace(a[i], b[i], x[:, None])[1].sum(1) - gamma[i],
        owners,
    ).repeat(a.shape[1])
    low, high = np.minimum(a, b)[owners].ravel(), np.maximum(a, b)[owners].ravel()
    with np.errstate(over="ignore"):
        log_high = _log_concave(
            rng,
            lambda x, i: high[i] * x - np.exp(x) - low[i] * np.logaddexp(0, log_t[i] + x),
            lambda x, i: high[i] - np.exp(x) - low[i] * special.expit(log_t[i] + x),
            np.arange(len(low)),
        )
    log_low = log_gamma_draws(rng, low) - np.logaddexp(0, log_t + log_high)
    logs = np.stack([log_low.reshape(len(owners), -1), log_high.reshape(len(owners), -1)], 1)
    return np.where((a <= b)[owners, None], logs, logs[:, ::-1])


def _log_concave(
    rng: np.random.Generator, log_density: Curve, slope: Curve, owners: np.ndarray
) -> np.ndarray:
    """Rejection from a log-concave density. The envelope is flat around the mode, and its
    exponential tails continue the log-density's chords from the mode."""
    count, every = owners.max() + 1, np.s_[:]

    def crossing(beyond: Callable[[np.ndarray], np.ndarray], steps: int) -> np.ndarray:
        """By bisection, a point in (-32, 32] just past where ``beyond`` turns true."""
        point = np.full(count, 32.0)
        for step in 32 * 0.5 ** np.arange(steps):
            point -= step * beyond(point - step)
        return point

    mode = np.sinh(crossing(lambda v: slope(np.sinh(v), every) < 0, 34))
    top, sides = log_density(mode, every), np.array([-1.0, 1.0])

    def log_reach(side: float) -> np.ndarray:
        return crossing(lambda v: log_density(mode + side * np.exp(v), every) < top - 1, 9)

    reach = np.exp([log_reach(side) for side in sides])
    drop = np.minimum([top - log_density(end, every) for end in mode + sides[:, None] * reach], 50)
    edges = np.cumsum([*reach, *(reach / drop * np.exp(-drop))], 0)

    def propose(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        in_tail, side = np.divmod((rng.random(len(own)) * edges[-1, own] > edges[:, own]).sum(0), 2)
        fall = drop[side, own] + rng.standard_exponential(len(own))
        distance = np.where(in_tail, fall / drop[side, own], rng.random(len(own)))
        points = mode[own] + sides[side] * reach[side, own] * distance
        return points, log_density(points, own) - top[own] + fall * in_tail

    return _by_rejection(rng, propose, owners)


@inline
def _tabulate(parts: int, given: Floats, sign: float, work: Floats) -> None:
    """Four rows for each part: the log-weights of its whole powers, without and with the fraction
    added, and then the same for the total power of all parts up to it."""
    size = int(given[2 * parts]) + 1
    fraction, spare = given[2 * parts] + 1 - size, shifted(work, 4 * parts * size)
    for j in range(parts):
        rows = shifted(work, 4 * j * size)
        for marked in range(2):
            row = shifted(rows, marked * size)
            for k in range(size):
                power = k + fraction * marked
                weight = lgamma_digamma(given[j] + power)[0] - lgamma_digamma(k + 1.0)[0]
                weight += lgamma_digamma(given[parts + j] + sign * power)[0]
                row[k] = row[2 * size + k] = weight
        if 0 < j < parts - 1:
            for case in range(3):
                before = shifted(rows, (case // 2 - 2) * size)
                out = spare if case == 2 else shifted(rows, (2 + case) * size)
                own = shifted(rows, case % 2 * size)
                convolve(0, size, before, own, out, shifted(spare, size), 0)
            for k in range(size):
                here, earlier = rows[3 * size + k], spare[k]
                rows[3 * size + k] = max(here, earlier) + math.log1p(exp(-abs(here - earlier)))


@kernel("i8 i8 i8* f8* f8 f8* f8* -> void", reorder=True)
def _components(
    n: int, parts: int, owners: Any, given: Floats, sign: float, raised: Floats, work: Floats
) -> None:
    """Turn uniform numbers into the powers that a component of the mixture adds to each part."""
    for i in range(n):
        own, out = shifted(given, owners[i] * (2 * parts + 1)), shifted(raised, i * parts)
        if i == 0 or owners[i] != owners[i - 1]:
            _tabulate(parts, own, sign, work)
        size = int(own[2 * parts]) + 1
        fraction, weights = own[2 * parts] + 1 - size, shifted(work, 4 * parts * size)
        left, unplaced = size - 1, int(fraction > 0)
        for j in range(parts - 1, 0, -1):
            rows, choices, top = shifted(work, 4 * j * size), (left + 1) * (1 + unplaced), -1e300
            for takes in range(1 + unplaced):
                before = shifted(rows, (unplaced - takes - 2) * size + left)
                for k in range(left + 1):
                    weights[takes * (left + 1) + k] = weight = rows[takes * size + k] + before[-k]
                    top = weight if weight > top else top
            total = 0.0
            for choice in range(choices):
                weights[choice] = exp(weights[choice] - top)
                total += weights[choice]
            choice, rest = 0, out[j] * total
            while choice < choices - 1 and rest >= weights[choice]:
                choice, rest = choice + 1, rest - weights[choice]
            takes = int(choice > left)
            k = choice - takes * (left + 1)
            out[j], left, unplaced = k + fraction * takes, left - k, unplaced - takes
        out[0] = left + fraction * unplaced
