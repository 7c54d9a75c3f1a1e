"""The bicompositional Dirichlet model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._common.remedies import argument
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.errors import DataError
from pymc_simplex.families.bicompositional.distribution import BicompositionalDirichlet
from pymc_simplex.families.bicompositional.numerics import moments
from pymc_simplex.families.bicompositional.numerics.normaliser import (
    MAX_GAMMA,
    checked_parameters,
    least_gamma,
)
from pymc_simplex.families.bicompositional.numerics.ridge import Ridge
from pymc_simplex.modelling.family import MEAN_SHARE, Family, Traits
from pymc_simplex.modelling.hints import Coordinates, Hints, Reporting, Tensors, Values
from pymc_simplex.modelling.priors import shares_and_totals
from pymc_simplex.modelling.priors.choices import doubled_until, weak_concentration
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.terms.terms import Terms
from pymc_simplex.tables.table import SIDES

MAX_PARTS = 50
_SHAPES = ("alpha", "beta")
_PARAMETERS = (*_SHAPES, "gamma")
_SCALE = 1000.0  # The default priors are nearly flat up to here, which covers all but tight data.
_MAX_WEAK_SCALE = 500.0  # It leaves under 1e-4 of the weak prior on gamma beyond MAX_GAMMA.

_DOC = """The bicompositional Dirichlet model, for two compositions given as ``(x, y)``.

Priors: ``alpha_share`` and ``beta_share`` ~ Dirichlet(1), ``alpha_total`` and ``beta_total``
~ Gamma(D, 0.001), with a smaller rate for tighter data, and ``gamma`` ~ Normal(0, 1000). Any
prior on ``gamma`` is cut to where the density exists given ``alpha`` and ``beta``, and
normalised there.

A fit also holds ``rho2``, Kent's joint correlation, and ``gamma_positive``, whose mean is the
probability that ``gamma`` is positive.
"""
_REFUSALS = {
    "formula": "Its means are no simple function of its parameters, so it has no location to move.",
    "precision": "Its spread depends on gamma too, so no one factor scales it.",
    "clusters": "Free clusters differ in their location, and it has no parameter for that.",
    "gaps": "The inner product of the two sides needs every part, so no marginal has a formula.",
}


def _likelihood(terms: Terms) -> Tensor:
    spec = terms.spec
    n_parts = terms.spec.table.n_parts
    if n_parts > MAX_PARTS:
        raise DataError(
            f"The model {spec.family.name!r} takes at most {MAX_PARTS} parts a side, and these "
            f"have {n_parts}. Name the same few on each side, and pool the others with "
            + argument(rest=...)
            + "."
        )
    terms.add_coords({"side": list(SIDES)})
    fitted = moments.independent_shapes(spec.full_table.values)
    for name, shapes in zip(_SHAPES, fitted, strict=True):
        # The shape D makes the prior flat in alpha and beta. A smaller one favours small totals,
        # and so a positive gamma, which can stand in for them.
        total = Prior.of("Gamma", n_parts, 1 / doubled_until(_SCALE, shapes.max()))
        weak = weak_concentration(n_parts, shapes.sum())
        terms.declare(shares_and_totals.declare(name, n_parts, total, weak))
    terms.variable(_gamma(terms, fitted))
    terms.derive(shares_and_totals.joined(_SHAPES, terms.values), dict.fromkeys(_SHAPES, ("part",)))
    terms.hints = Hints(_starts, coordinates=_coordinates, multimodal=False)
    terms.reporting = Reporting(
        _PARAMETERS,
        _invert,
        no_maximum=_no_maximum,
        quantities=[("rho2", moments.joint_correlation), ("gamma_positive", _is_positive)],
        findings=_findings,
    )
    return BicompositionalDirichlet.dist(*_own(terms.values))


def _gamma(terms: Terms, fitted: np.ndarray) -> Variable:
    # A given correlation needs a gamma on the scale of the totals. A far larger one would put
    # x and y at the same vertex of the simplex.
    scale = min(doubled_until(1, fitted.sum(1).min() / 2), _MAX_WEAK_SCALE)
    gamma = Variable("gamma", Prior.of("Normal", 0, _SCALE), weak=Prior.of("StudentT", 4, 0, scale))
    prior = terms.with_chosen_prior(gamma).prior
    if prior.support[1] < 0:
        raise ValueError(
            f"The prior for 'gamma', {prior}, ends below zero, so for small alpha and beta it "
            "leaves no gamma with a density. Let it reach zero."
        )
    if prior.support[0] >= 0:
        return gamma
    if not prior.can_be_truncated():
        raise ValueError(
            f"The prior for 'gamma', {prior}, must be cut to where the density exists, which PyMC "
            "cannot do for it. Choose another, such as a Normal."
        )
    return replace(gamma, least=_least_gamma)


def _least_gamma(values: Mapping[str, Any]) -> Any:
    return least_gamma(*shares_and_totals.joined(_SHAPES, dict(values)).values())


def _is_positive(alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    return (gamma > 0).astype(float)


def _own(values: Mapping[str, Any]) -> list[Any]:
    return [values[name] for name in _PARAMETERS]


def _with_shares(alpha: Any, beta: Any, gamma: Any) -> dict[str, Any]:
    values = {"alpha": alpha, "beta": beta, "gamma": gamma}
    return values | shares_and_totals.split(_SHAPES, values)


def _invert(record: Record, parameters: Values, logs: np.ndarray | None) -> Values:
    return _with_shares(*checked_parameters(*_own(parameters)))


def _coordinates(record: Record) -> list[Coordinates]:
    """Coordinates along the posterior's ridge, unless a prior has bounds of its own."""
    if not all(variable.fills_domain for variable in record.declared.values()):
        return []
    ridge = Ridge.of(record.table.values)
    n_parts = record.table.n_parts

    def forward(free: Tensor, _: Tensors) -> tuple[Tensors, Tensor]:
        *parameters, log_jacobian = ridge.forward(free)
        values = _with_shares(*parameters)
        return values, log_jacobian + shares_and_totals.log_jacobian(_SHAPES, n_parts, values)

    def inverse(values: Values) -> np.ndarray:
        return ridge.inverse(*_own(values))

    return [Coordinates(tuple(record.declared), 2 * n_parts + 1, forward, inverse)]


def _starts(record: Record, rng: np.random.Generator, count: int) -> list[Values]:
    """The likelihood is log-concave in the parameters, so one start is enough."""
    alpha, beta = moments.independent_shapes(record.table.values)
    lower, upper = record.declared["gamma"].prior.support
    gamma = lower + min(1, (upper - lower) / 2) if lower >= 0 else 0.0
    gamma = -min(alpha.min(), beta.min(), -lower / 2) if upper == 0 else gamma
    return [_with_shares(*checked_parameters(alpha, beta, np.array(gamma)))]


def _findings(record: Record, draws: Values) -> list[Finding]:
    if np.abs(draws.get("gamma", 0)).max() < 0.95 * MAX_GAMMA:
        return []
    message = f"gamma reaches the limit of {MAX_GAMMA:,.0f}, which cuts off its posterior."
    return [Finding("gamma", message, "Give gamma a prior that stays inside the limit.")]


def _no_maximum(record: Record, values: Values) -> str | None:
    if max(values["alpha_total"], values["beta_total"]) > 1e8:
        return "It grows without bound, as it does with too few distinct rows."
    if abs(values["gamma"]) > 0.95 * MAX_GAMMA:
        return f"It is still rising where gamma reaches the limit of {MAX_GAMMA:,.0f}."
    return None


_MEANINGS = {
    MEAN_SHARE: "each part's mean share, on each side",
    "gamma": "the dependence: above 0, the two sides lean to the same parts",
    "rho2": "Kent's joint correlation, from 0 to 1",
    "gamma_positive": "its mean is the probability that gamma is above 0",
    "alpha": "the concentrations of x",
    "beta": "the concentrations of y",
    "alpha_share": "each part's share of alpha",
    "beta_share": "each part's share of beta",
    "alpha_total": "the sum of alpha",
    "beta_total": "the sum of beta",
}
_ANSWERS = ("gamma", "rho2", "gamma_positive", MEAN_SHARE)

BICOMPOSITIONAL = Family(
    "bicompositional",
    _likelihood,
    kind="pairs",
    _traits=Traits(_DOC, _REFUSALS, meanings=_MEANINGS, answers=_ANSWERS),
)
FAMILIES = (BICOMPOSITIONAL,)
