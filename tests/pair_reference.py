"""The bicompositional Dirichlet by routes that share nothing with the package."""

import functools
import itertools
import json

import numpy as np
from scipy import special, stats
from shared_files import shared_path


def reference_values(kind):
    return json.loads(shared_path("reference/bicompositional.json").read_text())[kind]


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
