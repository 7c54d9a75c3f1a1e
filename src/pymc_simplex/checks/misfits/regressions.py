"""Means, spreads, zeros and clusters that follow a term which their formula lacks.

A size is the log-likelihood ratio of a regression of the residuals, less Akaike's penalty.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special, stats

from pymc_simplex._common.wording import short
from pymc_simplex.checks.misfits.columns import HELD, Term
from pymc_simplex.checks.misfits.misfit import Mend, Misfit
from pymc_simplex.checks.misfits.residual_table import ResidualTable
from pymc_simplex.modelling.terms.roles import LOCATION, PRECISION, PRESENCE, WEIGHTS

_STEPS = 12
_LEAST_EVENTS = 3
_RIDGE = 0.1  # It bounds the coefficient of a level that has no zeros at all.


def of_means(residuals: ResidualTable, terms: list[Term]) -> Iterator[Misfit]:
    """By Wilks's lambda, with Bartlett's approximation."""
    components = residuals.components
    n_rows, rank = components.shape
    for term in terms:
        df = term.basis.shape[1]
        explained = np.linalg.svd(term.basis.T @ components, compute_uv=False) ** 2 / n_rows
        gain = -np.log1p(-explained.clip(max=1 - 1e-12)).sum() / 2
        p_value = stats.chi2.sf(2 * gain * (n_rows - 1 - (rank + df + 1) / 2), rank * df)
        remainder = partial(_without, residuals.scores, term.basis)
        part = short(residuals.most_moved(remainder()))
        finding = f"The composition follows {term.words}, most of all in {part}."
        if term.order is not None:
            scores = residuals.scores[term.order]
            lagged = ((scores[1:] * scores[:-1]).mean(0) / (scores**2).mean(0)).max()
            finding += f" Along it, the residuals have an autocorrelation of up to {lagged:.2f}."
        mend = Mend(LOCATION, term.text)
        if term.kind == HELD:
            mend = Mend(options={"priors": {term.text: None}})
        yield Misfit(
            term.kind,
            finding,
            gain - rank * df / max(n_rows - df - rank - 2, 1),
            p_value,
            (mend,),
            remainder,
            rank * df,
        )


def _without(scores: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return scores - basis @ (basis.T @ scores)


def of_spreads(residuals: ResidualTable, terms: list[Term]) -> Iterator[Misfit]:
    """Glejser's test: a row's mean absolute score has one expectation under any correlations."""
    n_rows, rank = residuals.components.shape
    sizes = abs(residuals.scores).mean(1)
    sizes = (sizes - sizes.mean()) / sizes.std()
    squares = (residuals.components**2).mean(1)
    for term in terms:
        df = term.basis.shape[1]
        log_variances = _log_variances(squares, term.basis)
        factors = np.exp(log_variances / 2)
        ratio = np.divide(*np.quantile(factors, [0.975, 0.025]))
        yield Misfit(
            "spread",
            f"The rows' spread follows {term.words}, by a factor of {ratio:.1f} from end to end.",
            -rank / 2 * log_variances.mean() - df / n_rows,
            stats.chi2.sf(((term.basis.T @ sizes) ** 2).sum(), df),
            (Mend(PRECISION, term.text),),
            partial(np.divide, residuals.scores, factors[:, None]),
            df,
        )


def _log_variances(squares: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """A Gamma regression with a log link, by Fisher's scoring."""
    logs = np.zeros(len(squares))
    for _ in range(_STEPS):
        logs += (basis @ (basis.T @ (squares * np.exp(-logs) - 1))).clip(-1, 1)
        logs += np.log(np.mean(squares * np.exp(-logs)))
    return logs


def of_zeros(residuals: ResidualTable, terms: list[Term]) -> Iterator[Misfit]:
    for term in terms:
        gains = _logistic_gains(residuals.is_present, residuals.presence, term.basis)
        if gains:
            df = term.basis.shape[1] * len(gains)
            part = short(residuals.labels[max(gains, key=gains.__getitem__)])
            yield Misfit(
                "zeros",
                f"Which parts are zero follows {term.words}, most of all for {part}.",
                (sum(gains.values()) - df) / residuals.n_rows,
                stats.chi2.sf(2 * sum(gains.values()), df),
                (Mend(PRESENCE, term.text),),
                n_parameters=df,
            )


def of_weights(residuals: ResidualTable, terms: list[Term]) -> Iterator[Misfit]:
    for term in terms:
        gains = _logistic_gains(residuals.is_nearest, residuals.weights, term.basis)
        if len(gains) > 1:  # Each cluster is set against the others, so one of them is a repeat.
            df = term.basis.shape[1] * (len(gains) - 1)
            gain = sum(gains.values()) * (1 - 1 / len(gains))
            yield Misfit(
                "weights",
                f"The cluster that a row lies in follows {term.words}.",
                (gain - df) / residuals.n_rows,
                stats.chi2.sf(2 * gain, df),
                (Mend(WEIGHTS, term.text),),
                n_parameters=df,
            )


def _logistic_gains(events: np.ndarray, chances: np.ndarray, basis: np.ndarray) -> dict[int, float]:
    """For each column with enough of both outcomes, what the basis adds to its log-likelihood."""
    n_rows = len(events)
    tested = np.flatnonzero(np.minimum(events.sum(0), (~events).sum(0)) >= _LEAST_EVENTS)
    offsets = special.logit(chances[:, tested].clip(1e-3, 1 - 1e-3))
    design = np.column_stack([np.ones(n_rows), basis * np.sqrt(n_rows)])
    before, after = (_logistic(events[:, tested], offsets, x) for x in (design[:, :1], design))
    return dict(zip(tested.tolist(), after - before, strict=True))


def _logistic(events: np.ndarray, offsets: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Each column's greatest log-likelihood, by Newton's steps."""
    coefficients = np.zeros((events.shape[1], design.shape[1]))
    for _ in range(_STEPS):
        chances = special.expit(offsets + design @ coefficients.T)
        slopes = (events - chances).T @ design - _RIDGE * coefficients
        curvatures = design.T @ ((chances * (1 - chances)).T[:, :, None] * design)
        curvatures += _RIDGE * np.eye(design.shape[1])
        coefficients += np.linalg.solve(curvatures, slopes[..., None])[..., 0].clip(-1, 1)
    logits = offsets + design @ coefficients.T
    return special.log_expit(np.where(events, logits, -logits)).sum(0)
