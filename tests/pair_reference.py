"""The bicompositional Dirichlet by routes that share nothing with the package."""

import functools
import itertools

import numpy as np
from scipy import special, stats

# alpha, beta, gamma, and what an independent program gave.
_COMPUTED = {
    "log_m": [
        ([2.1, 3.1], [5.5, 2.3], 0.3, -0.2388657379),
        ([2.1, 3.1], [5.5, 2.3], 7.7, -4.943147613),
        ([2.1, 3.1], [5.5, 2.3], -1.2, 1.0275988352),
        ([2.1, 3.1], [5.5, 2.3], -3.5, 3.8201840193),
        ([2.1, 3.1], [0.7, 2.3], 3.2, -1.6966688874),
        ([2, 2, 2], [2, 2, 2], 7, -6.8657533433),
        ([2, 2, 2], [2, 2, 2], 2.5, -2.6723145012),
        ([2.1, 2.4, 2.3], [2.2, 2.3, 2.1], -2, 2.3169823738),
        ([2.1, 1.2, 3.2, 4.1, 2.8], [3.2, 2.2, 5.3, 1.8, 2.9], 3, -4.6895020256),
        ([2.1, 1.2, 3.2, 4.1, 2.8], [3.2, 2.2, 5.3, 1.8, 2.9], -1.5, 2.4612158534),
        ([0.5, 0.4, 0.8], [0.6, 0.9, 0.3], 0.5, -0.6707935346),
        ([16.32, 14.41], [17.31, 43.2], 57.41, -31.5397060763),
        ([16.32, 14.41], [17.31, 43.2], 57, -31.3798350152),
    ],
    "rho2": [
        ([3, 2.3], [4, 2], 1.5, 0.038138),
        ([9, 7], [4, 2], 4.5, 0.098826),
        ([4, 3], [4, 2], 4.5, 0.173638),
        ([4, 3], [3, 4], 4.5, 0.244172),
        ([4, 3], [3, 4], 6.5, 0.418158),
        ([4, 3], [3, 4], 9.5, 0.651524),
        ([4, 3], [3, 4], 14, 0.867068),
    ],
}


def reference_values(kind):
    return [dict(zip(("alpha", "beta", "gamma", kind), x, strict=True)) for x in _COMPUTED[kind]]


def log_m_by_expansion(alpha, beta, gamma):
    """For a whole gamma, the multinomial expansion of (x'y)^gamma, term by term."""
    heads = np.array(list(itertools.product(range(gamma + 1), repeat=len(alpha) - 1)))
    powers = np.column_stack([heads, gamma - heads.sum(1)])
    powers = powers[powers[:, -1] >= 0]
    terms = special.gammaln(gamma + 1) - special.gammaln(powers + 1).sum(1)
    for shapes in (np.asarray(alpha, float), np.asarray(beta, float)):
        terms += (special.gammaln(shapes + powers) - special.gammaln(shapes)).sum(1)
        terms -= special.gammaln(shapes.sum() + gamma) - special.gammaln(shapes.sum())
    return special.logsumexp(terms)


def dirichlet_rule(shapes, count):
    """Gauss-Jacobi nodes and weights for a Dirichlet, by stick breaking."""
    rows, weights = np.ones((1, 1)), np.ones(1)
    for j in range(len(shapes) - 1):
        nodes, own = special.roots_sh_jacobi(count, sum(shapes[j:]) - 1, shapes[j])
        rows, weights = rows.repeat(count, 0), np.outer(weights, own / own.sum()).ravel()
        taken = rows[:, -1] * np.resize(nodes, len(rows))
        rows = np.column_stack([rows[:, :-1], taken, rows[:, -1] - taken])
    return rows, weights


class Grid:
    """The distribution as weights on a product of two such rules. It suits a mild gamma."""

    def __init__(self, alpha, beta, gamma, count=28):
        self.alpha, self.beta, self.gamma = alpha, beta, gamma
        (self.x, first), (self.y, second) = (dirichlet_rule(s, count) for s in (alpha, beta))
        weights = np.outer(first, second) * (self.x @ self.y.T) ** gamma
        self.log_m, self.weights = np.log(weights.sum()), weights / weights.sum()

    def log_density(self, x, y):
        apart = stats.dirichlet.logpdf(x, self.alpha) + stats.dirichlet.logpdf(y, self.beta)
        return apart + self.gamma * np.log(np.dot(x, y)) - self.log_m

    @functools.cached_property
    def moments(self):
        """The mean and the covariance of (x, y), end to end."""
        x, y, on_x, on_y = self.x, self.y, self.weights.sum(1), self.weights.sum(0)
        mean, cross = np.append(on_x @ x, on_y @ y), x.T @ self.weights @ y
        products = np.block([[x.T * on_x @ x, cross], [cross.T, y.T * on_y @ y]])
        return mean, products - np.outer(mean, mean)
