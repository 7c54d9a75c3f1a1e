"""Every builder, by its model's name."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymc_simplex.modelling.builder import Builder

# Each class, below ``pymc_simplex.families``. A family is imported only when it is asked for.
_BUILDERS = {
    "dirichlet": "flexible.builders.Dirichlet",
    "fd": "flexible.builders.FD",
    "efd": "flexible.builders.EFD",
    "dfd": "flexible.builders.DFD",
    "edfd": "flexible.builders.EDFD",
    "logistic_normal": "logistic_normal.builders.LogisticNormal",
    "basis_independent": "logistic_normal.builders.BasisIndependent",
    "bicompositional": "bicompositional.builder.Bicompositional",
    "hybrid": "hybrid.builders.Hybrid",
    "truncated_normal": "hybrid.truncated_normal_builder.TruncatedNormal",
    "scaled_dirichlet": "scaled.builders.ScaledDirichlet",
    "multinomial": "flexible.multinomial.Multinomial",
    "dm": "flexible.builders.DM",
    "fdm": "flexible.builders.FDM",
    "efdm": "flexible.builders.EFDM",
    "dfdm": "flexible.builders.DFDM",
    "edfdm": "flexible.builders.EDFDM",
    "scaled_dm": "scaled.builders.ScaledDM",
    "hybrid_multinomial": "hybrid.builders.HybridMultinomial",
    "logistic_normal_multinomial": "logistic_normal.multinomial.LogisticNormalMultinomial",
}
NAMES = tuple(_BUILDERS)


def builder_named(name: str) -> "type[Builder]":
    if not isinstance(name, str):
        raise TypeError(
            f"A model is given by its name, such as 'fd', not as {type(name).__name__}."
        )
    if name.lower() not in _BUILDERS:
        raise ValueError(f"There is no model named {name!r}. The models are: {', '.join(NAMES)}.")
    module, _, builder = _BUILDERS[name.lower()].rpartition(".")
    return getattr(import_module(f"pymc_simplex.families.{module}"), builder)
