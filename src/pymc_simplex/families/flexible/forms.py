"""The three ways to state priors on the flexible family's ``alpha`` and ``tau``.

Whatever the form, the sampler moves in log alpha and log tau: ``MeanAndPrecision``'s ``w`` would
put a kink in the likelihood, and ``SharesAndTotals`` would tie each poorly known ``tau`` to all the
others. Equations and sections are those of Ascari (2019).
"""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex.families.flexible.mixture import Variant
from pymc_simplex.modelling.hints import Tensors
from pymc_simplex.modelling.priors import shares_and_totals
from pymc_simplex.modelling.priors.choices import weak_concentration
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.priors.variable import Variable

# Most draws of Ascari's prior on phi underflow to zero. This floor gives them the limit as phi
# vanishes: a vertex of the simplex, picked with the probabilities mu.
_MIN_PRECISION = 1e-250
_SPLIT = ("alpha", "tau")
# It is nearly flat up to its scale, and its tail yields to data of any precision beyond that.
_CONCENTRATION = Prior.of("HalfCauchy", 1000)


class Direct:
    """Priors on ``alpha`` and ``tau`` themselves (Ascari's equation 3.28)."""

    def __init__(self, variant: Variant, n_parts: int) -> None:
        self.variant, self.n_parts = variant, n_parts

    def declare(self) -> list[Variable]:
        weak = weak_concentration(1)
        alpha = Variable("alpha", _CONCENTRATION, "positive", ("part",), (self.n_parts,), weak)
        dims, shape = (alpha.dims, alpha.shape) if self.variant.extended else ((), ())
        tau = Variable("tau", _CONCENTRATION, "positive", dims, shape, weak)
        return [alpha, tau] if self.variant.order else [alpha]


class MeanAndPrecision(Direct):
    """The mean ``mu``, the precision ``phi`` and the clusters' spread ``w`` (section 3.3.2)."""

    location = "mu"
    row_parameters = ("phi", "w")

    def declare(self) -> list[Variable]:
        mu = Variable.shares("mu", "part", self.n_parts)
        weak = weak_concentration(self.n_parts)
        phi = Variable("phi", Prior.of("Gamma", 1e-4, 1e-4), "positive", weak=weak)
        w = Variable("w", Prior.of("Uniform", 0, 1), "unit")
        return [mu, phi, w] if self.variant.order else [mu, phi]

    def concentrations(self, values: Tensors) -> Tensors:
        mu, phi = values["mu"], values["phi"] + _MIN_PRECISION
        if not self.variant.order:
            return {"alpha": mu * phi[..., None]}
        mean_shift = self._mean_shift(values["p"])
        w_tilde = values["w"] * (mu / mean_shift).min(-1)
        alpha = (mu - w_tilde[..., None] * mean_shift) * phi[..., None]
        return {"alpha": alpha, "tau": w_tilde * phi / self.variant.order, "w_tilde": w_tilde}

    def variables(self, values: Tensors) -> Tensors:
        alpha = values["alpha"]
        if not self.variant.order:
            return {"mu": alpha / alpha.sum(-1)[..., None], "phi": alpha.sum(-1)}
        shift, mean_shift = values["tau"] * self.variant.order, self._mean_shift(values["p"])
        phi = alpha.sum(-1) + shift
        mu = (alpha + shift[..., None] * mean_shift) / phi[..., None]
        w_tilde = shift / phi
        return {"mu": mu, "phi": phi, "w": w_tilde / (mu / mean_shift).min(-1), "w_tilde": w_tilde}

    def log_jacobian(self, values: Tensors) -> Tensor:
        """Of the map from ``alpha`` and ``tau`` to the variables, up to a constant."""
        if not self.variant.order:
            return pt.log(values["phi"]) * (1 - self.n_parts)
        return pt.log(values["w"] / values["w_tilde"]) - pt.log(values["phi"]) * self.n_parts

    def for_rows(self, values: Tensors, location: Tensor, factor: Tensor) -> Tensors:
        """``alpha`` and ``tau`` for rows with this location, and this factor on the precision."""
        return self.concentrations(values | {"mu": location, "phi": values["phi"] * factor})

    def _mean_shift(self, p: Tensor) -> Tensor:
        """The share of the clusters' shifts that goes to each part, on average."""
        return (p if self.variant.order == 1 else p.sum(-1)) + 1e-300


class SharesAndTotals(Direct):
    """``alpha`` and ``tau`` each as shares and a total (section 6.5)."""

    location = "alpha_share"
    row_parameters = ("alpha_total", "tau")

    def declare(self) -> list[Variable]:
        priors = _CONCENTRATION, weak_concentration(self.n_parts)
        alpha, tau = (shares_and_totals.declare(name, self.n_parts, *priors) for name in _SPLIT)
        return alpha + tau

    def concentrations(self, values: Tensors) -> Tensors:
        return shares_and_totals.joined(_SPLIT, values)

    def variables(self, values: Tensors) -> Tensors:
        return shares_and_totals.split(_SPLIT, values)

    def log_jacobian(self, values: Tensors) -> Tensor:
        return shares_and_totals.log_jacobian(_SPLIT, self.n_parts, values)

    def for_rows(self, values: Tensors, location: Tensor, factor: Tensor) -> Tensors:
        alpha = location * (values["alpha_total"] * factor)[..., None]
        return {"alpha": alpha, "tau": values["tau"] * factor[..., None]}


FORM_DIMS = {
    **dict.fromkeys(("alpha", "mu", "alpha_share", "tau_share"), ("part",)),
    **dict.fromkeys(("phi", "w", "w_tilde", "alpha_total", "tau_total"), ()),
}
