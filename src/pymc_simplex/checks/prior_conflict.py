"""Whether a prior that the user did not state overrules the data, judged from the draws alone.

A prior conflicts with the data where the posterior lies far out in its tail, and where that tail
pulls the posterior back by more than its own standard deviation. A prior that only fills in what
the data leave free meets neither condition, since the posterior then lies in its bulk.

The shift is the derivative of the posterior mean with respect to a power on the prior, which is the
covariance of the value and the log-prior. A positive variable is taken on a log scale. Only tails
that fall faster than a power are checked: a heavier one pulls no harder than a row or two of data,
however far out the posterior lies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pymc_simplex._common.remedies import Code, argument
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import WEAK
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import stated_priors, stated_slopes, weak_choices

TOPIC = "prior"
MAX_SHIFT = 1.0  # In posterior standard deviations. Beyond it the prior's bias exceeds the noise.
MIN_TAIL = 0.005  # The prior's mass beyond the posterior mean, so a 99% interval for two tails.
_MIN_CONTRACTION = (
    0.25  # Of the prior's variance, the share that the data remove. A smaller estimate is noise.
)
_ENOUGH_TAIL = (
    0.05  # A prior with this much mass beyond the draws leaves them room to move outwards.
)
_SCALE_FACTOR = (
    5.0  # A suggested prior's scale over the draws' size, since under it they will grow.
)


@dataclass(frozen=True)
class Conflict:
    """Of a variable's worst element: its flat position, its median, and the prior's shift of it."""

    position: int
    median: float
    shift: float


def prior_findings(record: Record, draws: Values) -> list[Finding]:
    """At most one finding, for all the conflicts, so that one ``priors=`` mends them all."""
    messages, mended = [], {}
    for name, variable in record.variables.items():
        if variable.weak is None or name in stated_priors(record):
            continue
        if found := conflict_of(variable.prior, draws[name], stated_slopes(record).get(name, [])):
            messages.append(
                f"The prior {name} ~ {variable.prior}, which you did not state, conflicts with the "
                f"data: {record.element_labels(name)[found.position]} is about {found.median:.3g}, "
                f"far in its tail, and is held back by {found.shift:.1f} posterior standard "
                f"deviations or more (limit {MAX_SHIFT:g})."
            )
            mended[name] = _mended(variable, draws[name])
    if not messages:
        return []
    return [
        Finding(
            TOPIC,
            " ".join(messages),
            "Fit again with:\n" + argument(priors=_priors(record, mended)),
        )
    ]


def conflict_of(prior: Prior, draws: np.ndarray, stated: Sequence[int] = ()) -> Conflict | None:
    """``stated`` are the rows of the variable whose priors are the user's own."""
    if (tail := _Tail.of(prior, draws)) is None:
        return None
    value, log_prior = (each - each.mean(0) for each in (tail.value, tail.log_prior))
    shift = np.abs((value * log_prior).mean(0)) / np.maximum(value.std(0), 1e-300)
    shift = np.atleast_1d(np.where(tail.mass < MIN_TAIL, shift, 0.0))
    shift[list(stated)] = 0.0
    shift = shift.ravel()
    worst = int(shift.argmax())
    if not shift[worst] > MAX_SHIFT:
        return None
    median = np.median(draws.reshape(len(draws), -1)[:, worst])
    return Conflict(worst, float(median), float(shift[worst]))


@dataclass(frozen=True)
class _Tail:
    """Draws on an unconstrained scale, the log-prior there up to a constant, and for each element
    the prior's mass beyond the posterior mean. The formulas are written out, since PreliZ takes
    longer to import than a small fit does to run."""

    value: np.ndarray
    log_prior: np.ndarray
    mass: np.ndarray

    @classmethod
    def of(cls, prior: Prior, x: np.ndarray) -> "_Tail | None":
        """None for a prior whose tails are heavy."""
        if prior.family in ("Gamma", "Exponential"):
            shape, rate = prior.parameters if prior.family == "Gamma" else (1.0, *prior.parameters)
            logs = np.log(np.maximum(x, 1e-300))
            return cls(logs, shape * logs - rate * x, special.gammaincc(shape, rate * x.mean(0)))
        if prior.family == "HalfNormal":
            logs, z = np.log(np.maximum(x, 1e-300)), x / prior.parameters[0]
            return cls(logs, logs - z * z / 2, 2 * special.ndtr(-z.mean(0)))
        if prior.family in ("Normal", "LogNormal"):
            value = x if prior.family == "Normal" else np.log(x)
            z = (value - prior.parameters[0]) / prior.parameters[1]
            # Over tables drawn from the prior, the posterior mean has the variance that is not
            # left in the posterior.
            spread = np.sqrt(np.maximum(1 - z.var(0), _MIN_CONTRACTION))
            return cls(value, -z * z / 2, special.ndtr(-np.abs(z.mean(0)) / spread))
        return None


def _mended(variable: Variable, draws: np.ndarray) -> Prior | str:
    """The variable's weak prior if it has room for the draws, or else one that is wide enough."""
    weak = variable.weak
    assert weak is not None
    tail = _Tail.of(weak, draws)
    if weak.family == "HalfCauchy" or (tail is not None and (tail.mass > _ENOUGH_TAIL).all()):
        return WEAK
    size = float((np.abs(draws.mean(0)) + draws.std(0)).max())
    if variable.domain == "positive":
        return Prior.of("HalfCauchy", float(f"{size:.1g}"))
    return Prior.of("Normal", 0, float(f"{_SCALE_FACTOR * size:.1g}"))


def _priors(record: Record, mended: dict[str, Prior | str]) -> str | dict[str, str]:
    """The value for ``priors=``, which keeps what the user chose."""
    if not stated_priors(record) and all(each == WEAK for each in mended.values()):
        return WEAK
    chosen: dict[str, Prior | str] = dict.fromkeys(weak_choices(record), WEAK)
    for name, prior in stated_priors(record).items():
        # A truncation to the variable's own range is left out: the refit applies it anyway, and
        # the command line cannot state one.
        is_own_cut = name in record.variables and prior.truncation == record.variables[name].bounds
        chosen[name] = replace(prior, truncation=None) if is_own_cut else prior
    return {
        name: x if isinstance(x, str) else Code(x.as_code())
        for name, x in (chosen | mended).items()
    }
