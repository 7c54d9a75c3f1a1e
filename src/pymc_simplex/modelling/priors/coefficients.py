"""Priors for single coefficients, which the user states in the covariates' own units.

They have names such as ``coef[depth]``, and become rows of the prior of the standardised slopes.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_simplex._common.wording import quoted
from pymc_simplex.formulas.design import Design
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable

_NAME = re.compile(r"(\w*coef)\[(.+)\]", re.DOTALL)
_NEARLY_NORMAL = 1e6  # Degrees of freedom, for a normal row among those of a Student's t.


def coefficient_of(name: str) -> tuple[str, str] | None:
    """The coefficient and the term, if the prior's name is that of one."""
    found = _NAME.fullmatch(name) if isinstance(name, str) else None
    return None if found is None else (found[1], found[2])


def stated_rows(coef: str, design: Design, priors: Mapping[str, Any]) -> dict[int, str]:
    """For each of the design's terms that has a prior of its own, that prior's name."""
    rows: dict[int, str] = {}
    named = [(name, found[1]) for name in priors if (found := coefficient_of(name))]
    # A category stands for all its levels, and a level's own prior comes after that.
    for name, term in sorted(named, key=lambda each: each[1] in design.terms):
        if not name.startswith(f"{coef}["):
            continue
        own = [i for i, x in enumerate(design.terms) if term in (x, re.sub(r"\[.*?\]", "", x))]
        if not own:
            raise ValueError(
                f"{coef!r} has no term {term!r} to take a prior. Its terms are: "
                f"{quoted(design.terms) or 'none'}."
            )
        rows |= dict.fromkeys(own, name)
    return rows


def with_stated_rows(
    slope: Variable, coef: str, design: Design, priors: Mapping[str, Any]
) -> Variable:
    rows = stated_rows(coef, design, priors)
    if not rows:
        return slope
    given = {i: _checked(name, priors[name], slope) for i, name in rows.items()}
    is_normal = all(each.family == "Normal" for each in (slope.prior, *given.values()))
    stated = _as_student(_checked(slope.name, slope.prior, slope))
    nu, mu, sigma = (np.broadcast_to(each, slope.shape).copy() for each in stated)
    for i, prior in given.items():
        nu[i], mu[i], sigma[i] = _as_student(prior)
        mu[i] *= design.spread[i]
        sigma[i] *= design.spread[i]
    if slope.domain == "zero_sum":
        mu -= mu.mean(-1, keepdims=True)
        sigma = sigma[..., :1]
    prior = Prior.of("Normal", mu, sigma) if is_normal else Prior.of("StudentT", nu, mu, sigma)
    return replace(slope, prior=prior)


def log_kernel(prior: Prior, slopes: np.ndarray, row: int) -> np.ndarray:
    """One row's share of the log-prior of draws of the slopes, up to a constant."""
    nu, mu, sigma = (np.broadcast_to(x, slopes.shape[1:])[row] for x in _as_student(prior))
    terms = -(nu + 1) / 2 * np.log1p(((slopes[:, row] - mu) / sigma) ** 2 / nu)
    return terms.reshape(len(slopes), -1).sum(1)


def _as_student(prior: Prior) -> tuple[Any, ...]:
    return (_NEARLY_NORMAL, *prior.parameters) if prior.family == "Normal" else prior.parameters


def _checked(name: str, prior: Any, slope: Variable) -> Prior:
    is_zero_sum = slope.domain == "zero_sum"
    families = ("Normal",) if is_zero_sum else ("Normal", "StudentT")
    if not isinstance(prior, Prior) or prior.family not in families or prior.truncation:
        allowed = " or ".join(f"preliz.{each}" for each in families)
        raise ValueError(f"With a prior for one coefficient, {name!r} takes a plain {allowed}.")
    if name == slope.name:
        return prior
    if any(each.shape not in ((), slope.shape[1:]) for each in prior.parameters):
        each = f"or one for each of its {slope.shape[-1]} elements" if slope.shape[1:] else "only"
        raise ValueError(f"Give each parameter of the prior for {name!r} one value, {each}.")
    mu, sigma = prior.parameters[-2:]
    if is_zero_sum and (np.ptp(sigma) or (mu.any() and not np.ptp(mu))):
        raise ValueError(
            f"{name!r} adds up to zero over its {slope.shape[-1]} elements, so its prior has a "
            "single sigma, and a mean that is zero or that differs between them. Only the "
            "differences between the means count."
        )
    return prior
