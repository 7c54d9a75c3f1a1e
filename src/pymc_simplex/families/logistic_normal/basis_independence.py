"""Aitchison's (1981) likelihood-ratio test of basis independence."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from pymc_simplex._common.arguments import Seed, whole
from pymc_simplex._common.wording import counted, quoted
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Data, Limits, Metadata, Parts, Rest, Total, Zeros
from pymc_simplex.errors import DataError
from pymc_simplex.families.logistic_normal.numerics.algebra import (
    basis_cov,
    dependent_parts,
    log_ratios,
    variation_of,
)
from pymc_simplex.families.logistic_normal.numerics.basis import FEW_STARTS, misfit, nearest_basis
from pymc_simplex.progress import progress
from pymc_simplex.tables.prepare import prepare
from pymc_simplex.tables.table import Table

Hypothesis = Literal["independent", "wider", "narrower"]

_NULLS = {
    "independent": "the parts come from independent amounts (every omega >= 0)",
    "wider": "the log-ratios have the pattern of independent amounts, with omega of any sign",
    "narrower": "the log-ratios against {last!r} are uncorrelated (its omega is zero)",
}
_MAX_PARTS = 100
_MAX_REPLICATES = 1_000_000
_ROWS_A_PART = 10  # Below this, the chi-squared reference can reject too often.


@dataclass(frozen=True, eq=False, repr=False)
class BasisIndependenceResult:
    """The result of `basis_independence_test`. Print it for a sentence to quote.

    Attributes
    ----------
    statistic, df, pvalue
        Twice the log of the likelihood ratio, and its chi-squared reference.
    omega : Series
        The estimate, under the hypothesis, of the variance of each part's log-amount.
    bootstrap_pvalue : float or None
        From ``replicates`` samples under that estimate, if any were asked for.
    hypothesis, n_rows, replicates
        What was tested, and on how much.
    """

    statistic: float
    df: int
    pvalue: float
    omega: pd.Series
    bootstrap_pvalue: float | None
    hypothesis: Hypothesis
    n_rows: int
    replicates: int

    def __repr__(self) -> str:
        chance = f"p = {self.pvalue:.3g}" if self.pvalue >= 1e-4 else "p < 0.0001"
        result = f"chi-squared({self.df}) = {self.statistic:.2f}, {chance}"
        if self.bootstrap_pvalue is not None:
            result += f"; bootstrap p = {self.bootstrap_pvalue:.3g} ({self.replicates} replicates)"
        lines = [
            f"Aitchison's test of basis independence, on {self.n_rows} rows of "
            f"{len(self.omega)} parts: {result}.",
            f"Null hypothesis: {_NULLS[self.hypothesis].format(last=self.omega.index[-1])}.",
            "omega: " + ", ".join(f"{part} {value:.3g}" for part, value in self.omega.items()),
        ]
        if self.hypothesis == "narrower":
            lines.append("This hypothesis, by its nature, depends on which part comes last.")
        elif (self.omega == 0).any():
            lines.append(f"The estimate is on the boundary, at {self.omega.idxmin()!r}.")
        if not self.replicates and self.n_rows < _ROWS_A_PART * len(self.omega):
            lines.append(
                "With so few rows the chi-squared p-value can be too small. Pass bootstrap=1999."
            )
        return "\n".join(lines)


@public
def basis_independence_test(
    data: Data,
    *,
    hypothesis: Hypothesis = "independent",
    bootstrap: int = 0,
    parts: Parts = None,
    rest: Rest = False,
    zeros: Zeros = None,
    detection_limit: Limits = None,
    largest: int | None = None,
    min_prevalence: float | None = None,
    transpose: bool = False,
    metadata: Metadata = None,
    rank: str | int | None = None,
    total: Total = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> BasisIndependenceResult:
    """Test whether proportions could have come from independent amounts.

    If they did, the d = D - 1 log-ratios against the last part have the covariance
    ``cov0 = diag(omega[:-1]) + omega[-1]``, with ``omega >= 0``. For n logistic normal rows whose
    log-ratios have the covariance S (divisor n), the statistic is the least value of
    ``n (log det cov0 + trace(inv(cov0) S) - log det S - d)``. It is referred to chi-squared on
    d (d - 1) / 2 degrees of freedom, which in large samples errs towards not rejecting.

    Parameters
    ----------
    data : DataFrame, array or path
        At least three parts, and at least as many rows, with no zeros or gaps.
    hypothesis : {"independent", "wider", "narrower"}
        The paper's H0, or one of the two that bracket it. "wider" (H1) lets omega be negative, has
        one degree of freedom less, and needs four parts. "narrower" (H2) sets the last omega to
        zero, so it alone depends on the order of the parts.
    bootstrap : int, default 0
        The number of parametric bootstrap samples for a second p-value, which suits small samples.
    zeros : {"replace"}, optional
        A zero becomes 0.65 of ``detection_limit``. The test has no other way to take one.

    Returns
    -------
    BasisIndependenceResult
        With ``statistic``, ``df``, ``pvalue``, ``omega`` and ``bootstrap_pvalue``.

    References
    ----------
    Aitchison, J. (1981). A new approach to null correlations of proportions. *Mathematical
    Geology* 13, 175-189.

    Examples
    --------
    >>> amounts = np.random.default_rng(1).lognormal(size=(200, 4))
    >>> result = pms.basis_independence_test(amounts)
    >>> result.df, result.pvalue > 0.05
    (3, True)
    >>> amounts[:, 0] *= amounts[:, 1]
    >>> pms.basis_independence_test(amounts, bootstrap=199, random_seed=1).bootstrap_pvalue
    0.005
    """
    _check_options(hypothesis, bootstrap)
    table = prepare(
        data,
        "proportions",
        parts=parts,
        rest=rest,
        zeros=zeros,
        detection_limit=detection_limit,
        largest=largest,
        min_prevalence=min_prevalence,
        transpose=transpose,
        metadata=metadata,
        rank=rank,
        total=total,
    )
    n_rows, size = table.n_rows, table.n_parts - 1
    cov = _checked_covariance(table, hypothesis)
    (omega,), (statistic,) = _statistics(cov[None], n_rows, hypothesis, None)
    df = size * (size - 1) // 2 - (hypothesis == "wider")
    simulated = None
    if bootstrap:
        rng = np.random.default_rng(random_seed)
        replicates = _replicates(rng, omega, n_rows, hypothesis, bootstrap, progressbar)
        simulated = float((1 + (replicates >= statistic).sum()) / (1 + bootstrap))
    return BasisIndependenceResult(
        statistic=float(statistic),
        df=df,
        pvalue=float(special.chdtrc(df, statistic)),
        omega=pd.Series(omega, pd.Index(table.parts, name="part"), name="omega"),
        bootstrap_pvalue=simulated,
        hypothesis=hypothesis,
        n_rows=n_rows,
        replicates=int(bootstrap),
    )


def _check_options(hypothesis: Any, bootstrap: Any) -> None:
    if not isinstance(hypothesis, str) or hypothesis not in _NULLS:
        raise ValueError(
            f'hypothesis={hypothesis!r} is unknown. Use "independent", "wider" or "narrower".'
        )
    whole("bootstrap", bootstrap, 0, _MAX_REPLICATES)


def _checked_covariance(table: Table, hypothesis: Hypothesis) -> np.ndarray:
    least = 3 + (hypothesis == "wider")
    if table.n_parts < least:
        raise DataError(
            f"With {table.n_parts} parts every covariance fits this hypothesis, so no degree of "
            f"freedom is left to test. Give at least {least} parts."
        )
    if table.n_parts > _MAX_PARTS:
        raise DataError(
            f"The test takes at most {_MAX_PARTS} parts, not {table.n_parts}. Name fewer, or "
            "pool the small ones with largest=."
        )
    if table.n_rows < table.n_parts:
        raise DataError(
            f"The covariance of {table.n_parts} parts cannot be estimated from "
            f"{counted(table.n_rows, 'row')}: it takes at least {table.n_parts}. Pool or leave "
            "out parts, or compare the models basis_independent and logistic_normal by LOO."
        )
    logs = np.log(table.values)
    residuals = logs - logs.mean(0)
    if tied := [table.parts[j] for j in dependent_parts(residuals)]:
        raise DataError(
            f"A log-ratio of {quoted(tied)} is the same in every row, so the covariance is "
            "singular. Leave out a part that was worked out from the others, or add distinct rows."
        )
    ratios = log_ratios(residuals)
    return ratios.T @ ratios / table.n_rows


def _statistics(
    cov: np.ndarray, n_rows: int, hypothesis: Hypothesis, starts: int | None
) -> tuple[np.ndarray, np.ndarray]:
    variation = variation_of(cov)
    if hypothesis == "narrower":
        omega = variation[:, -1]
        least = misfit(omega, variation)
    else:
        omega, least = nearest_basis(variation, starts, signed=hypothesis == "wider")
    excess = least - np.linalg.slogdet(cov)[1] - cov.shape[-1]
    # A perfect fit has positive probability with three parts, and rounding must not rank those.
    return omega, n_rows * np.where(excess > 1e-11, excess, 0.0)


def _replicates(
    rng: np.random.Generator,
    omega: np.ndarray,
    n_rows: int,
    hypothesis: Hypothesis,
    count: int,
    progressbar: bool,
) -> np.ndarray:
    """The statistic needs only the sample covariance, so draw that: a Wishart, by Bartlett."""
    size = len(omega) - 1
    root = np.linalg.cholesky(basis_cov(omega, len(omega)) / n_rows)
    block, statistics = max(1, 100_000 // size**2), []
    with progress(count, "Bootstrap", progressbar) as bar:
        for done in range(0, count, block):
            shape = (min(block, count - done), size)
            lengths = np.sqrt(rng.chisquare(n_rows - 1 - np.arange(size), shape))
            factor = np.tril(rng.standard_normal((*shape, size)), -1)
            factor = root @ (factor + lengths[..., None] * np.eye(size))
            statistics.append(_statistics(factor @ factor.mT, n_rows, hypothesis, FEW_STARTS)[1])
            bar.update(len(factor))
    return np.concatenate(statistics)
