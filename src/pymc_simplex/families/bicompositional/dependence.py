"""The likelihood-ratio test of independence of two compositions, and Kent's rho squared."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from pymc_simplex._common.arguments import probability
from pymc_simplex._common.wording import counted
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Data, Limits, Metadata, Parts, Rest, Total, Zeros
from pymc_simplex.errors import DataError
from pymc_simplex.families.bicompositional.families import BICOMPOSITIONAL
from pymc_simplex.families.bicompositional.numerics import moments
from pymc_simplex.families.bicompositional.numerics.normaliser import least_gamma
from pymc_simplex.inference.likelihood import maximise
from pymc_simplex.modelling.assembly import record_for
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.tables.prepare import prepare

_ROWS_A_PARAMETER = 6  # Below this, the chi-squared reference tends to reject too often.


@dataclass(frozen=True, eq=False, repr=False)
class PairDependence:
    """The result of `pair_independence_test`. Print it for a sentence to quote.

    Attributes
    ----------
    statistic, df, pvalue
        Twice the log of the likelihood ratio for ``gamma = 0``, and its chi-squared reference.
    gamma
        The maximum-likelihood estimate, whose sign is the direction of the dependence.
    rho2, rho2_corrected
        The estimate of Kent's joint correlation, without and with his bias correction.
    small_interval, large_interval
        Confidence intervals for it, derived for weak and for strong dependence.
    prob, n_rows, n_parts
        The intervals' confidence level, and the size of the data.
    """

    statistic: float
    df: int
    pvalue: float
    gamma: float
    rho2: float
    rho2_corrected: float
    small_interval: tuple[float, float]
    large_interval: tuple[float, float]
    prob: float
    n_rows: int
    n_parts: int

    def __repr__(self) -> str:
        chance = f"p = {self.pvalue:.3g}" if self.pvalue >= 1e-4 else "p < 0.0001"
        small, large = (
            f"{low:.3f} to {high:.3f}" for low, high in (self.small_interval, self.large_interval)
        )
        lines = [
            f"Likelihood-ratio test of independence, on {self.n_rows} pairs of {self.n_parts} "
            f"parts: chi-squared({self.df}) = {self.statistic:.2f}, {chance}.",
            f"gamma = {self.gamma:.3g}; rho squared = {self.rho2:.3f} "
            f"({self.rho2_corrected:.3f} with the bias correction).",
            f"{100 * self.prob:g}% intervals: {small} ('small'), {large} ('large').",
        ]
        if self.n_rows < _ROWS_A_PARAMETER * (2 * self.n_parts + 1):
            lines.append("With so few rows the p-value can be too small.")
        return "\n".join(lines)


@public
def pair_independence_test(
    data: Data,
    *,
    prob: float = 0.95,
    parts: Parts = None,
    rest: Rest = False,
    zeros: Zeros = None,
    detection_limit: Limits = None,
    transpose: bool = False,
    metadata: Metadata = None,
    rank: str | int | None = None,
    total: Total = None,
    cores: int | None = None,
) -> PairDependence:
    """Test whether two compositions are independent, and estimate how far they are from it.

    The statistic, ``a``, is twice the log of the likelihood ratio between the bicompositional
    Dirichlet and two independent Dirichlets. From n rows, Kent's rho squared is estimated by
    ``1 - exp(-a / n)``. Its bias correction and two intervals follow Bergman (2010, paper IV),
    with values below zero raised to zero.

    Parameters
    ----------
    data : tuple, DataFrame or path
        Two tables as ``(x, y)``, or one with ``parts=([...], [...])``.
    prob : float, default 0.95
        The intervals' confidence level.
    zeros : {"replace"}, optional
        A zero becomes 0.65 of ``detection_limit``. The test has no other way to take one.

    Returns
    -------
    PairDependence
        Print it for a sentence to quote.

    Examples
    --------
    >>> truth = {"alpha": [4, 3], "beta": [3, 4], "gamma": 6.5}
    >>> pairs = pms.simulate("bicompositional", truth, rows=500, random_seed=1)
    >>> result = pms.pair_independence_test(pairs)
    >>> result.pvalue < 0.001, round(result.rho2, 1)
    (True, 0.4)
    """
    tail = (1 - probability("prob", prob)) / 2
    table = prepare(
        data,
        "pairs",
        parts=parts,
        rest=rest,
        zeros=zeros,
        detection_limit=detection_limit,
        transpose=transpose,
        metadata=metadata,
        rank=rank,
        total=total,
    )
    record, count = record_for(Specification.of(BICOMPOSITIONAL, table, {}, {})), table.n_rows
    statistics = moments.statistics(table.values)
    if (distinct := len(np.unique(statistics.round(12), axis=0))) <= record.n_free:
        raise DataError(
            f"The test estimates {record.n_free} parameters, and there are only "
            f"{counted(distinct, 'distinct pair')}. Add rows, pool parts, or use pms.fit."
        )
    found = maximise(record, np.random.default_rng(0)).params
    joint = np.hstack([found[name] for name in record.parameters])
    apart = np.append(moments.dirichlet_with(np.log(table.values).mean(0)), 0.0)
    gains = 2 * (_log_likelihoods(joint, statistics) - _log_likelihoods(apart, statistics))
    gain = max(gains.mean(), 0.0)
    optimism = _optimism(joint, statistics, len(joint)) - _optimism(apart, statistics, -1)
    reach = special.ndtri(1 - tail) * gains.std(ddof=1) / np.sqrt(count)
    lower, upper = (_noncentrality(count * gain, level) / count for level in (1 - tail, tail))
    return PairDependence(
        statistic=float(count * gain),
        df=1,
        pvalue=float(special.chdtrc(1, count * gain)),
        gamma=float(joint[-1]),
        rho2=_rho2(gain),
        rho2_corrected=_rho2(gain - optimism / count),
        small_interval=(_rho2(lower), _rho2(upper)),
        large_interval=(_rho2(gain - reach), _rho2(gain + reach)),
        prob=prob,
        n_rows=count,
        n_parts=table.n_parts,
    )


def _rho2(gain: float) -> float:
    return float(-np.expm1(-max(gain, 0.0)))


def _split(points: np.ndarray) -> tuple[np.ndarray, ...]:
    return *np.split(points[..., :-1], 2, -1), points[..., -1]


def _log_likelihoods(point: np.ndarray, statistics: np.ndarray) -> np.ndarray:
    """Each row's, less a term that is free of the parameters."""
    return statistics @ point - moments.log_normaliser(*_split(point))


def _optimism(point: np.ndarray, statistics: np.ndarray, n_free: int) -> float:
    """trace(inv(H) J) over the parameters up to ``n_free``.

    In an exponential family, H and J are the model's and the sample's covariance of the statistics.
    """
    alpha, beta, gamma = _split(point)
    room = gamma - least_gamma(alpha, beta)
    steps = 1e-4 * np.minimum(np.append(point[:-1], room), room)
    up, down = moments.mean_statistics(*_split(point + np.stack([np.diag(steps), -np.diag(steps)])))
    model = ((up - down) / (2 * steps[:, None]))[:n_free, :n_free]
    return float(np.trace(np.linalg.solve(model, np.cov(statistics[:, :n_free].T, ddof=0))))


def _noncentrality(statistic: float, level: float) -> float:
    """The non-centrality at which chi-squared(1) is below the statistic with this probability."""
    root = np.sqrt(statistic)

    def excess(shift: float) -> float:
        return special.ndtr(root - shift) - special.ndtr(-root - shift) - level

    return optimize.brentq(excess, 0, root + 40) ** 2 if excess(0) > 0 else 0.0
