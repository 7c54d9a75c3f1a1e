"""Each row's log-likelihood under each draw, in the form whose covariance with a quantity is the
row's influence on that quantity's posterior mean.

Group effects must be integrated out, or else a group's own effect would hide its influence. To
first order that is done by dropping their linear term, with the scores of ``mean_scores``.
"""

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.checks.fitted import at_most, n_draws
from pymc_simplex.modelling.hints import Tensors, Values
from pymc_simplex.modelling.regression import Regression, covariates_of
from pymc_simplex.modelling.rowwise import RowwiseBuilder
from pymc_simplex.modelling.scores import mean_scores

_SCORE_DRAWS, _SCORE_DRAWS_WITH_LATENT = 150, 1000  # Latent values make a draw's score noisier.
_CORRELATED = 0.15  # A parameter that is less tied to a slope moves its variance by a few percent.


def row_terms(builder: RowwiseBuilder, regression: Regression, draws: Values) -> np.ndarray:
    """(draws, rows), up to a constant for each row."""
    if len(builder.clusters) > 1:
        # A mixture's weights and shifts trade off against the slopes, and not linearly.
        terms = builder.pointwise(draws, builder.table)
        return terms - _of_groups(builder, regression, draws) if regression.groups else terms
    # The linear form leaves out the Monte Carlo noise of all that the slopes do not depend on.
    scores = _scores(builder, draws)
    design = regression.design(covariates_of(builder.table))
    coef = draws["coef"] - draws["coef"].mean(0)
    linear = sum(coef[:, k] @ scores.T * column for k, column in enumerate(design.T))
    return linear + _of_correlated(builder, regression, draws)


def _scores(builder: RowwiseBuilder, draws: Values) -> np.ndarray:
    count = _SCORE_DRAWS_WITH_LATENT if builder.has_latent_variables else _SCORE_DRAWS
    return mean_scores(builder, at_most(draws, count))


def _of_groups(builder: RowwiseBuilder, regression: Regression, draws: Values) -> np.ndarray:
    """The linear term in the group effects."""
    scores, covariates = _scores(builder, draws), covariates_of(builder.table)
    terms = np.zeros((n_draws(draws), len(scores)))
    for each in regression.groups:
        codes, multipliers = each.codes(covariates), each.multipliers(covariates)
        for part, of_part in enumerate(scores.T):
            terms += draws[each.effect][:, codes, part] * (multipliers * of_part)
    return terms


def _of_correlated(builder: RowwiseBuilder, regression: Regression, draws: Values) -> np.ndarray:
    """What the parameters that are correlated with the slopes add, such as a precision."""
    of_predictor = {"coef", "presence"}
    of_predictor |= {name for each in regression.groups for name in (each.sd, each.effect)}
    others = [name for name in builder.parameters if name not in of_predictor]
    tied = [name for name in others if _correlation(draws["slope"], draws[name]) > _CORRELATED]
    if not tied:
        return np.zeros(1)

    def density(values: Tensors) -> Tensor:
        return builder.log_density_given_predictor(values, builder.table)

    names = (*builder.parameters, *builder.row_latent)
    terms = builder.for_draws(density, {name: draws[name].shape[1:] for name in names})
    means = {name: np.broadcast_to(draws[name].mean(0), draws[name].shape) for name in tied}
    return terms(draws) - terms(draws | means)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The largest between an element of the one and an element of the other."""

    def standardised(draws: np.ndarray) -> np.ndarray:
        columns = draws.reshape(len(draws), -1)
        return (columns - columns.mean(0)) / (columns.std(0) + 1e-300)

    return float(np.abs(standardised(first).T @ standardised(second)).max() / len(first))
