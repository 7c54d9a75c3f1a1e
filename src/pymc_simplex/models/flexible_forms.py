"""The three ways to state priors on the flexible family's ``alpha`` and ``tau``.

Whatever the form, the sampler moves in log alpha and log tau: the first form's ``w`` would put a
kink in the likelihood, and the second would tie each poorly known ``tau`` to all the others.
"""

from typing import Any

import numpy as np

from pymc_simplex.models.prior import Prior
from pymc_simplex.models.record import Values
from pymc_simplex.models.variable import Variable
from pymc_simplex.numerics import ops
from pymc_simplex.numerics.mixture import Family
from pymc_simplex.numerics.tape import Array

# Most draws of the thesis's prior on phi underflow. This keeps their limit: a corner, picked by mu.
_LEAST_PRECISION = 1e-250


class Direct:
    """Priors on ``alpha`` and ``tau`` themselves (the thesis's equation 3.28)."""

    def __init__(self, family: Family, n_parts: int) -> None:
        self.family, self.n_parts = family, n_parts

    def declare(self) -> list[Variable]:
        prior = Prior.of("Exponential", 0.001)
        alpha = Variable("alpha", prior, "positive", ("part",), (self.n_parts,))
        dims, shape = (alpha.dims, alpha.shape) if self.family.extended else ((), ())
        return [alpha, Variable("tau", prior, "positive", dims, shape)][
            : 1 + bool(self.family.order)
        ]


class MeanAndPrecision(Direct):
    """The mean ``mu``, the precision ``phi`` and the clusters' spread ``w`` (section 3.3.2)."""

    location = "mu"
    row_parameters = ("phi", "w")

    def declare(self) -> list[Variable]:
        return [
            Variable.shares("mu", "part", self.n_parts),
            Variable("phi", Prior.of("Gamma", 1e-4, 1e-4), "positive"),
            *[Variable("w", Prior.of("Uniform", 0, 1), "unit")] * bool(self.family.order),
        ]

    def concentrations(self, values: Values, xp: Any) -> Values:
        mu, phi = values["mu"], values["phi"] + _LEAST_PRECISION
        if not self.family.order:
            return {"alpha": mu * phi[..., None]}
        pull = self._pull(values["p"])
        w_tilde = values["w"] * (mu / pull).min(-1)
        alpha = (mu - w_tilde[..., None] * pull) * phi[..., None]
        return {"alpha": alpha, "tau": w_tilde * phi / self.family.order, "w_tilde": w_tilde}

    def variables(self, values: Values, xp: Any) -> Values:
        alpha = values["alpha"]
        if not self.family.order:
            return {"mu": alpha / alpha.sum(-1)[..., None], "phi": alpha.sum(-1)}
        shift, pull = values["tau"] * self.family.order, self._pull(values["p"])
        phi = alpha.sum(-1) + shift
        mu = (alpha + shift[..., None] * pull) / phi[..., None]
        w_tilde = shift / phi
        return {"mu": mu, "phi": phi, "w": w_tilde / (mu / pull).min(-1), "w_tilde": w_tilde}

    def log_jacobian(self, values: Values) -> Array:
        """Of the map from ``alpha`` and ``tau`` to the variables, up to a constant."""
        if not self.family.order:
            return ops.log(values["phi"]) * (1 - self.n_parts)
        return ops.log(values["w"] / values["w_tilde"]) - ops.log(values["phi"]) * self.n_parts

    def for_rows(self, values: Values, location: Array, factor: Array, xp: Any) -> Values:
        """``alpha`` and ``tau`` for each row, where ``values`` have a row axis of length one."""
        phi = (values["phi"][..., None] * factor)[..., 0]
        return self.concentrations(values | {"mu": location, "phi": phi}, xp)

    def _pull(self, p: Array) -> Array:
        return (p if self.family.order == 1 else p.sum(-1)) + 1e-300


class SharesAndTotals(Direct):
    """``alpha`` and ``tau`` each as shares and a total (section 6.5)."""

    location = "alpha_share"
    row_parameters = ("alpha_total", "tau")

    def declare(self) -> list[Variable]:
        return [
            variable
            for name in ("alpha", "tau")
            for variable in (
                Variable.shares(f"{name}_share", "part", self.n_parts),
                Variable(f"{name}_total", Prior.of("Gamma", 1, 0.001), "positive"),
            )
        ]

    def concentrations(self, values: Values, xp: Any) -> Values:
        return {n: values[f"{n}_share"] * values[f"{n}_total"][..., None] for n in ("alpha", "tau")}

    def variables(self, values: Values, xp: Any) -> Values:
        found: Values = {}
        for name in ("alpha", "tau"):
            total = values[name].sum(-1)
            found |= {f"{name}_share": values[name] / total[..., None], f"{name}_total": total}
        return found

    def log_jacobian(self, values: Values) -> Array:
        return ops.log(values["alpha_total"] * values["tau_total"]) * (1 - self.n_parts)

    def for_rows(self, values: Values, location: Array, factor: Array, xp: Any) -> Values:
        alpha = location * (values["alpha_total"][..., None] * factor)
        return {"alpha": alpha, "tau": values["tau"] * factor}


FORM_DIMS = {
    **dict.fromkeys(("alpha", "mu", "alpha_share", "tau_share"), ("part",)),
    **dict.fromkeys(("phi", "w", "w_tilde", "alpha_total", "tau_total"), ()),
}


def row_axis(values: Values, core_ndims: dict[str, int]) -> Values:
    """The named values with an axis of length one for the rows, before their own axes."""
    return {name: values[name][(..., None, *(np.s_[:],) * n)] for name, n in core_ndims.items()}
