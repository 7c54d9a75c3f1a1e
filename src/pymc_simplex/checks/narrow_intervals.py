"""Whether a regression's own intervals are plainly too narrow for how its rows vary."""

import numpy as np
from scipy import stats

from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.modelling.record import Record
from pymc_simplex.registry import SPREAD_PER_PART
from pymc_simplex.results.changes.evidence import Evidence

TOPIC = "intervals"
MAX_WIDENING = 1.5  # An interval that is this much too narrow covers 81%, and not 95%.
_LEVEL = 0.01  # The chance of an alarm if every interval is just at that limit.


def interval_findings(evidence: Evidence) -> list[Finding]:
    record, coef = evidence.record, evidence.draws["coef"]
    widenings, plain = [], []
    terms = np.eye(coef.shape[1])[1:]
    for weights in terms:
        spread = evidence.spread(weights)
        by_chance = stats.chi2.isf(_LEVEL / (len(terms) * coef.shape[2]), spread.df) / spread.df
        widenings.append(np.sqrt(spread.ratios))
        plain.append(spread.ratios > MAX_WIDENING**2 * by_chance)
    if not np.any(plain):
        return []
    worst = int(np.where(plain, widenings, 0).argmax())
    message = (
        f"The rows vary more than the model allows, so its own intervals are too narrow for "
        f"{np.sum(plain)} of {np.size(plain)} coefficients: that of "
        f"{record.element_labels('coef')[coef.shape[2] + worst]} by a factor of "
        f"{np.ravel(widenings)[worst]:.1f} (limit {MAX_WIDENING}). Fit.changes allows for this, "
        "and the summary and the effects do not."
    )
    return [Finding(TOPIC, message, _better(record))]


def _better(record: Record) -> str:
    """The remedy. It is empty, so that the fit passes, if each part already has its own spread."""
    if record.specification.family._traits.has_spread_per_part:
        return ""
    name = SPREAD_PER_PART[record.kind]
    return f'Fit the model "{name}", in which each part has a dispersion of its own.'
