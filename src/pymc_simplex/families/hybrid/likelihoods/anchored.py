"""The hybrid log-density with its normaliser from a fixed rule, which follows the posterior.

The density of proportions ``u`` is ``prod(u ** beta) * exp(v'Av + b'v) / c``, with ``v = u[:-1]``.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.backend.evaluation import computed
from pymc_simplex.distributions import functions
from pymc_simplex.distributions.approximation import Approximation, Finding
from pymc_simplex.families.hybrid.likelihoods.anchored_check import SAMPLED, Check, check, spaced
from pymc_simplex.families.hybrid.likelihoods.parameters import Natural, Parameters
from pymc_simplex.families.hybrid.likelihoods.simulated import SimulatedRule
from pymc_simplex.families.hybrid.numerics.likelihood import Likelihood, row_statistics
from pymc_simplex.tables.table import Table

# These are total variation distances from the rule's posterior to the exact one. Above the first
# the rule is refined, and above the second the fit is distrusted.
_REFINE_FROM, _DISTRUST_FROM = 0.075, 0.1
_FEW_PARAMETERS = 12  # With more free parameters than this, the first rule has twice the points.
_MAX_REFINEMENT = 8  # Refinement multiplies the number of points by at most this.
_MAX_WORK = 7e5  # It stops too once the points times the parameters reach this.
_MENDABLE = 0.4  # Up to this distance, the draws of a rule that fails can still place another.
_ROUGH_RULES = 2  # The first anchors are far from the mode, and need no precise rule.
_FOR_MISSED = 30  # A refinement adds up to this many components for the modes that were missed.
_NEAR = 0.5  # A mode may lie this many squared standard errors from the anchor.
# A move of the anchor is shortened by this factor, at most this often, until the old rule holds.
_BACKTRACK, _MAX_BACKTRACKS = 0.6, 12
_FURTHER = 1.4  # The rule also covers points this many times as far from the anchor as the draws.


@dataclass(frozen=True, eq=False)
class AnchoredRule:
    """An ``Approximation``, for parameters that all rows share.

    ``fixed`` holds the natural parameters, with NaN for each that is estimated.
    ``prior_precision`` is roughly that of the free ones, if they can make A indefinite.
    ``drops_powers`` leaves out ``prod(u ** beta)``, which is zero or infinite at a zero part.
    ``built_among_draws`` is whether the rule was built among posterior draws.
    """

    table: Table
    to_natural: Natural
    fixed: np.ndarray
    prior_precision: np.ndarray | None
    drops_powers: bool
    rule: Likelihood | None = None
    built_among_draws: bool = False
    n_anchors: int = 0
    _checks: dict[bytes, Check] = field(default_factory=dict, init=False)
    needs_pilot = True
    most_draws = None

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.fixed))

    @property
    def anchored(self) -> Likelihood:
        assert self.rule is not None, "The rule needs an anchor first: call at_mode."
        return self.rule

    def natural(self, parameters: Sequence[np.ndarray]) -> np.ndarray:
        """(draws, natural parameters)."""
        found = computed(lambda *each: self.to_natural(self.table.n_parts, *each)[0], *parameters)
        return np.where(np.isnan(self.fixed), found.reshape(len(found), -1), self.fixed)

    def logp(self, table: Table, parameters: Sequence[Tensor]) -> Tensor:
        natural, conditions = self.to_natural(table.n_parts, *parameters)
        estimated = natural.ravel()[self.free]
        if table.kind == "counts":
            return check_parameters(self.anchored.of_counts(estimated, table), *conditions)
        statistics, fixed = row_statistics(table), np.nan_to_num(self.fixed)
        if self.drops_powers:
            fixed[-table.n_parts :] = 0.0
        exponent = functions.dot(statistics[self.free].T, estimated) + fixed @ statistics
        return check_parameters(exponent - self.anchored.log_normaliser(estimated), *conditions)

    def at_mode(self, parameters: Sequence[np.ndarray]) -> "AnchoredRule":
        """Move the anchor towards a maximum of the rule's likelihood, as far as the rule holds."""
        (anchor,), rule = self.natural(parameters), self.rule
        if rule is not None:
            if rule.distance(anchor) < _NEAR and self.n_anchors > _ROUGH_RULES:
                return self
            for _ in range(_MAX_BACKTRACKS):
                if rule.holds_at(anchor):
                    break
                anchor = rule.anchor + _BACKTRACK * (anchor - rule.anchor)
        rule = Likelihood.around(
            self.table, self.free, anchor[None], rough=self.n_anchors < _ROUGH_RULES
        )
        if self.prior_precision is not None:
            rule = rule.covering(rule.plausible(self.prior_precision))
        return replace(self, rule=rule, built_among_draws=False, n_anchors=self.n_anchors + 1)

    def over_draws(self, parameters: Sequence[np.ndarray]) -> Approximation:
        natural = self.natural(parameters)
        if not self.built_among_draws:
            return self._among(natural, 1 if len(self.free) <= _FEW_PARAMETERS else 2)
        found, rule = self.checked(natural), self.anchored
        work = len(rule.points.log_weights) * len(self.free)
        if found.displaced <= _REFINE_FROM:
            return self
        if rule.refinement >= _MAX_REFINEMENT or work > _MAX_WORK:
            is_near_miss = _DISTRUST_FROM < found.displaced < _MENDABLE
            return self._by_chains(parameters) if is_near_miss else self
        beyond = found.log_excess > 1
        if beyond.mean() < found.displaced / 2:
            return self._among(natural, 2 * rule.refinement)
        # Missed modes are the fault, so the rule keeps its points and gains some on those.
        return replace(self, rule=rule.covering(spaced(natural[beyond], 2 * SAMPLED), _FOR_MISSED))

    def _by_chains(self, parameters: Sequence[np.ndarray]) -> Approximation:
        """For counts of many parts, Markov chains' draws give c better than more Sobol points do.
        They need a concave density, and a posterior to be drawn from that is nearly right."""
        is_concave = self.prior_precision is None
        if not (self.table.kind == "counts" and is_concave):
            return self
        rule = SimulatedRule(self.table, Parameters(self.table.n_parts, self.fixed))
        return rule.over_draws([spaced(each, rule.most_draws) for each in parameters])

    def _among(self, natural: np.ndarray, refinement: int) -> "AnchoredRule":
        """Anchored at the draws' mean: a mode may lie at the very edge of a skewed posterior."""
        rule = Likelihood.around(self.table, self.free, natural, refinement)
        rule = rule.covering(spaced(natural, 2 * SAMPLED))
        if self.prior_precision is not None:
            # Draws further out show where the likelihood falls away.
            rule = rule.covering(rule.anchor + _FURTHER * (spaced(natural) - rule.anchor))
        return replace(self, rule=rule, built_among_draws=True)

    def valid_for(self, parameters: Callable[[], Sequence[np.ndarray]]) -> "AnchoredRule":
        natural, rule = self.natural(parameters()), self.rule
        # A mean further off than any draw of the rule's own posterior means another posterior.
        if rule is not None and rule.distance(natural.mean(0)) <= 50 + 10 * len(self.free):
            return self
        rule = Likelihood.around(self.table, self.free, natural).covering(spaced(natural))
        return replace(self, rule=rule, built_among_draws=False)

    def checked(self, natural: np.ndarray) -> Check:
        key = hashlib.sha256(natural.tobytes()).digest()
        if key not in self._checks:
            self._checks[key] = check(self.anchored, natural)
        return self._checks[key]

    def log_excess(self, parameters: Sequence[np.ndarray]) -> np.ndarray | None:
        excess = self.checked(self.natural(parameters)).log_excess
        return excess if excess.any() else None

    def findings(self, parameters: Sequence[np.ndarray]) -> list[Finding]:
        accuracy = self.checked(self.natural(parameters))
        message = (
            "Against the model's own, the normaliser's logarithm has a median error of "
            f"{accuracy.log_c_error:.0e} over the posterior draws, and its errors displace "
            f"{accuracy.displaced:.1%} of the posterior (limit {_DISTRUST_FROM:.0%})."
        )
        remedy = (
            "The posterior is too wide for one rule. Give tighter priors, estimate fewer "
            "parameters, or pool some parts."
        )
        return [Finding.of("normaliser", message, remedy, not accuracy.displaced <= _DISTRUST_FROM)]
