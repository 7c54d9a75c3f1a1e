"""Each row's log-likelihood under each draw, in the form whose covariance with a quantity is the
row's influence on that quantity's posterior mean.

Group effects must be integrated out, or else a group's own effect would hide its influence. To
first order that is done by dropping their linear term, with the scores of ``mean_scores``.
"""

import numpy as np

from pymc_simplex.modelling.draws import at_most, n_draws
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.roles import PRESENCE
from pymc_simplex.results.changes.sandwich.scores import complete_terms, mean_scores
from pymc_simplex.results.covariates import location_of
from pymc_simplex.tables.table import covariates_of

_SCORE_DRAWS, _SCORE_DRAWS_WITH_LATENT = 150, 1000  # Latent values make a draw's score noisier.
_CORRELATED = 0.15  # A parameter that is less tied to a slope moves its variance by a few percent.


def row_terms(record: Record, draws: Values) -> np.ndarray:
    """(draws, rows), less each row's mean."""
    if len(record.clusters) > 1:
        # A mixture's weights and shifts trade off against the slopes, and not linearly.
        terms = record.pointwise(draws, record.table)
        terms = terms - _of_groups(record, draws) if location_of(record).groups else terms
        return terms - terms.mean(0)
    # The linear form leaves out the Monte Carlo noise of all that the slopes do not depend on.
    scores = _scores(record, draws)
    design = location_of(record).slopes.columns(covariates_of(record.table))
    coef = draws["coef"] - draws["coef"].mean(0)
    by_coefficient = (design[:, :, None] * scores[:, None]).reshape(len(design), -1)
    terms = coef.reshape(len(coef), -1) @ by_coefficient.T
    terms += _of_smooths(record, draws, scores)
    terms += _of_correlated(record, draws)
    terms -= terms.mean(0)
    return terms


def _scores(record: Record, draws: Values) -> np.ndarray:
    count = _SCORE_DRAWS_WITH_LATENT if record.has_latent_variables else _SCORE_DRAWS
    return mean_scores(record, at_most(draws, count))


def _of_smooths(record: Record, draws: Values, scores: np.ndarray) -> np.ndarray:
    """Many rows share a smooth, so it hides no row's influence, and stays in."""
    covariates = covariates_of(record.table)
    each_term = (
        each.at_rows(draws[each.effect][..., part], covariates) * of_part
        for each in location_of(record).smooths
        for part, of_part in enumerate(scores.T)
    )
    return sum(each_term, np.zeros(1))


def _of_groups(record: Record, draws: Values) -> np.ndarray:
    """The linear term in the group effects."""
    scores, covariates = _scores(record, draws), covariates_of(record.table)
    terms = np.zeros((n_draws(draws), len(scores)))
    for each in location_of(record).groups:
        codes, multipliers = each.codes(covariates), each.multipliers(covariates)
        for part, of_part in enumerate(scores.T):
            terms += draws[each.effect][:, codes, part] * (multipliers * of_part)
    return terms


def _of_correlated(record: Record, draws: Values) -> np.ndarray:
    """What the parameters that are correlated with the slopes add, such as a precision."""
    # The effects of any group are integrated out, and presence has a likelihood of its own.
    apart = {"coef", "presence", PRESENCE.coef}
    apart |= {name for each in record.specification.effects for name in each.parameters}
    others = [name for name in record.parameters if name not in apart]
    slopes = draws["coef"][:, 1:]
    tied = [name for name in others if _correlation(slopes, draws[name]) > _CORRELATED]
    if not tied:
        return np.zeros(1)
    model = record.at(record.table)
    terms = model.function({"terms": complete_terms(model.law, record.table)})
    means = {name: np.broadcast_to(draws[name].mean(0), draws[name].shape) for name in tied}
    return terms(draws)["terms"] - terms(draws | means)["terms"]


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The largest between an element of the one and an element of the other."""

    def standardised(draws: np.ndarray) -> np.ndarray:
        columns = draws.reshape(len(draws), -1)
        return (columns - columns.mean(0)) / (columns.std(0) + 1e-300)

    return float(np.abs(standardised(first).T @ standardised(second)).max(initial=0) / len(first))
