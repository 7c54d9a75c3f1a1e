"""The logistic normal nearest to a Dirichlet, which has an independent basis."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pymc_simplex._help.public import public
from pymc_simplex._help.types import Compositions
from pymc_simplex._labelled import labelled
from pymc_simplex.families.logistic_normal.numerics.algebra import basis_cov, log_ratios


class LogisticNormalParameters(NamedTuple):
    """The arguments of `LogisticNormal`, in order."""

    mu: Any
    cov: Any


@public
def logistic_normal_approximation(alpha: Compositions) -> LogisticNormalParameters:
    """The logistic normal nearest to Dirichlet(alpha) in Kullback-Leibler divergence.

    It has the Dirichlet's own moments of the log-ratios against the last part:
    ``mu = digamma(alpha[:-1]) - digamma(alpha[-1])`` and ``cov = diag(omega[:-1]) + omega[-1]``,
    with ``omega = trigamma(alpha)``. It improves as every ``alpha`` grows.

    Parameters
    ----------
    alpha : array_like, shape (..., D)
        Positive concentrations. A Series gives labelled results.

    Returns
    -------
    tuple of array
        ``mu`` and ``cov``, by name too, with shapes (..., D - 1) and (..., D - 1, D - 1).

    References
    ----------
    Aitchison, J. (1981). A new approach to null correlations of proportions. *Mathematical
    Geology* 13, 175-189, who takes it from Aitchison and Shen (1980).

    Examples
    --------
    >>> mu, cov = pms.logistic_normal_approximation([2, 1, 1])
    >>> mu
    array([1., 0.])
    >>> cov.round(3)
    array([[2.29 , 1.645],
           [1.645, 3.29 ]])
    """
    given = labelled(alpha)
    if given.n_parts < 2 or not np.all(np.isfinite(given.values) & (given.values > 0)):
        raise ValueError("alpha must hold a positive, finite value for each of at least two parts.")
    mu = log_ratios(special.digamma(given.values))
    cov = basis_cov(special.polygamma(1, given.values), given.n_parts)
    if isinstance(alpha, pd.Series):
        names = alpha.index[:-1]
        return LogisticNormalParameters(pd.Series(mu, names), pd.DataFrame(cov, names, names))
    return LogisticNormalParameters(mu, cov)
