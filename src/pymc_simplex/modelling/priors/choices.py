"""What ``priors=`` may hold, and the pieces from which builders make their default priors."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from pymc_simplex.modelling.priors.prior import Prior

WEAK = "weak"
EVERY = "*"
"""As a key with the value ``WEAK``: every variable that no other key names."""

Priors = Mapping[str, Any] | Literal["weak"] | None

# Rows with a concentration of about this much for each part spread over the simplex's inside.
_TYPICAL_CONCENTRATION = 10


def by_name(priors: Priors) -> dict[str, Any]:
    """A user's ``priors`` as the mapping that builders take."""
    if is_weak(priors):
        return {EVERY: WEAK}
    if priors is None or isinstance(priors, Mapping):
        return _by_coefficient(priors or {})
    error = ValueError if isinstance(priors, str) else TypeError
    raise error(
        f'priors must be "weak", or a dict of PreliZ distributions by variable, not {priors!r}.'
    )


def _by_coefficient(priors: Mapping[str, Any]) -> dict[str, Any]:
    """With ``{"coef": {"depth": prior}}`` as ``{"coef[depth]": prior}``."""
    flat: dict[str, Any] = {}
    for name, choice in priors.items():
        if isinstance(choice, Mapping) and str(name).endswith("coef"):
            flat |= {f"{name}[{term}]": prior for term, prior in choice.items()}
        else:
            flat[name] = choice
    return flat


def is_weak(choice: Any) -> bool:
    return isinstance(choice, str) and choice == WEAK


def weak_concentration(n_parts: int, needed: float = 0.0) -> Prior:
    """For a total concentration. On a log scale, a half-Cauchy's log-density has a slope of at most
    one. So it pulls no harder than two observed log-ratios do, however far off the data are."""
    return Prior.of("HalfCauchy", doubled_until(_TYPICAL_CONCENTRATION * n_parts, needed))


def doubled_until(scale: float, needed: float) -> float:
    """A prior's scale, doubled until it covers what a table needs.

    Tables of ordinary spread thus share one prior, and others set its scale only to a power of two.
    """
    return scale * 2.0 ** math.ceil(math.log2(max(needed / scale, 1.0)))
