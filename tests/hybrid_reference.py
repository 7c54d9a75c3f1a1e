"""The hybrid model by brute force, independent of the package, and the paper's parameters."""

import functools

import numpy as np
from scipy.special import gammaln, logsumexp, roots_jacobi

BETA = [-0.8, -0.85, 0, -0.2, 0]
TABLE_9 = np.array(
    [
        [-127480, 14068.4, 1782.26, -240.077],
        [14068.4, -8191.17, -8.00268, 374.694],
        [1782.26, -8.00268, -46.6387, 9.02763],
        [-240.077, 374.694, 9.02763, -39.2089],
    ]
)
INDEFINITE = {"A": [[12.0, -20], [-20, 9]], "b": [-8.0, -5], "beta": [-0.5, 0.3, -0.4]}
CONCAVE = {"A": [[-26.3678, 5.9598], [5.9598, -35.8885]], "b": [0.0, 0], "beta": [0.0, 0, 0]}


@functools.cache
def _beta_rule(a, c, count):
    with np.errstate(all="ignore"):
        x, weights = roots_jacobi(count, c - 1, a - 1)
        return (x + 1) / 2, np.log(weights) - (a + c - 1) * np.log(2)


def quadrature(A, b, beta, count=200):
    """Points of the simplex, their probabilities and log c, by Gauss-Jacobi rules on the sticks."""
    alpha = np.add(beta, 1.0)
    counts = np.broadcast_to(count, len(b))
    rules = [_beta_rule(alpha[k], alpha[k + 1 :].sum(), n) for k, n in enumerate(counts)]
    breaks = np.reshape(np.meshgrid(*(t for t, _ in rules)), (len(rules), -1))
    terms = np.reshape(np.meshgrid(*(w for _, w in rules)), (len(rules), -1)).sum(0)
    rest = np.vstack([np.ones(len(terms)), np.cumprod(1 - breaks, axis=0)])
    u = np.vstack([breaks * rest[:-1], rest[-1]]).T
    terms = terms + ((u[:, :-1] @ np.array(A) + b) * u[:, :-1]).sum(1)
    log_c = logsumexp(terms)
    return u, np.exp(terms - log_c), log_c


def moments(A, b, beta):
    u, shares, _ = quadrature(A, b, beta)
    return shares @ u, np.cov(u.T, aweights=shares, ddof=0)


def log_density(value, A, b, beta):
    v = value[:-1]
    return np.log(value) @ beta + v @ np.array(A) @ v + v @ b - quadrature(A, b, beta)[2]


def log_mass(value, n, A, b, beta):
    ratio = quadrature(A, b, beta + value)[2] - quadrature(A, b, beta)[2]
    return gammaln(n + 1) - gammaln(value + 1).sum() + ratio


def random_parameters(rng, n_parts, largest=300):
    """Concave or indefinite, mild or sharp, with powers from -0.9 to 4."""
    size, scale = n_parts - 1, largest ** rng.random()
    square = rng.normal(size=(size, size))
    A, b = (square + square.T) * scale / 2, rng.normal(size=size) * scale
    if rng.random() < 0.5:
        A = -square @ square.T * scale
        b = -2 * A @ (rng.dirichlet(np.ones(n_parts))[:-1] + 0.05 * rng.normal(size=size))
    return A, b, 10 ** rng.uniform(-1, 0.7, n_parts) - 1


def split(rng, A, b, beta, n_parts):
    """Parameters of more parts whose sums, in three groups, have the given distribution.

    Also what that adds to log c, and the matrix that sums the groups.
    """
    group = np.sort(np.append(rng.integers(2, size=n_parts - 3), [0, 1, 2]))
    sums = np.eye(3)[group]
    shares = rng.uniform(0.5, 1, n_parts)
    alpha = shares / (shares @ sums)[group] * (beta + 1)[group]
    added = gammaln(alpha).sum() - gammaln(beta + 1).sum()
    return (sums[:-1, :2] @ A @ sums[:-1, :2].T, sums[:-1, :2] @ b, alpha - 1), added, sums


def _case(A, b, beta, log_c, mean):
    return {"A": A, "b": b, "beta": beta, "log_c": log_c, "mean": mean}


# What an independent program gave for log c, and for the means of all parts but the last: Scealy
# and Wood's models 1 to 6, an indefinite A and a narrow mode.
COMPUTED = [
    _case(
        [
            [-127480, 14068.4, 1782.26, -240.077],
            [14068.4, -8191.17, -8.00268, 374.694],
            [1782.26, -8.00268, -46.6387, 9.02763],
            [-240.077, 374.694, 9.02763, -39.2089],
        ],
        [0, 0, 0, 0],
        [-0.8, -0.85, 0, -0.2, 0],
        -1.24904731495,
        [0.00123345, 0.00371824, 0.11892613, 0.10422737],
    ),
    _case(
        [[-63602, 15145], [15145, -5694]],
        [0, 0],
        [-0.75, -0.75, -0.75],
        0.2894477,
        [0.00102355, 0.00343023],
    ),
    _case(
        [[-26.3678, 5.9598], [5.9598, -35.8885]],
        [0, 0],
        [0, 0, 0],
        -3.5317141374,
        [0.11892933, 0.10194092],
    ),
    _case(-5000 * np.eye(9), [400] * 9, [0] * 10, 38.8236300793, [0.04000134] * 9),
    _case(-500 * np.eye(9), [40] * 9, [0] * 10, -16.59226116, [0.04631915] * 9),
    _case(-50 * np.eye(9), [4] * 9, [0] * 10, -15.81909994, [0.08640929] * 9),
    _case(
        [[12, -20], [-20, 9]], [-8, -5], [-0.5, 0.3, -0.4], 1.501594008, [0.02687032, 0.90182805]
    ),
    _case([[-4000, 1500], [1500, -3000]], [1200, 1500], [0, 0, 0], 473.0983409644, [0.3, 0.4]),
]
