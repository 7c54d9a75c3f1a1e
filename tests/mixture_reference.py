"""The flexible family written out literally with SciPy, one component at a time."""

import numpy as np
from scipy import special, stats


def components(alpha, p, tau):
    alpha, p = np.asarray(alpha, float), np.asarray(p, float)
    shifts = np.diag(np.broadcast_to(tau, alpha.shape))
    return [(p[at], alpha + sum(shifts[i] for i in at)) for at in np.ndindex(p.shape) if p[at]]


def frozen(concentration, n):
    if n is None:
        return stats.dirichlet(concentration)
    return stats.dirichlet_multinomial(concentration, n)


def logp(value, alpha, p, tau, n=None):
    weights, concentrations = zip(*components(alpha, p, tau), strict=True)
    laws = [frozen(a, n) for a in concentrations]
    terms = [law.logpdf(value) if n is None else law.logpmf(value) for law in laws]
    return special.logsumexp(terms, b=weights)


def moments(alpha, p, tau, n=None):
    laws = [(weight, frozen(a, n)) for weight, a in components(alpha, p, tau)]
    mean = sum(weight * law.mean() for weight, law in laws)
    second = sum(w * (law.cov() + np.outer(law.mean(), law.mean())) for w, law in laws)
    return mean, second - np.outer(mean, mean)
