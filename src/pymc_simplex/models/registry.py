"""Every model, by name."""

from importlib import import_module

from pymc_simplex.models.record import Record

# A model's record is the class named here, in the module `_<name>`.
_RECORDS = {
    "dirichlet": "Dirichlet",
    "fd": "FD",
    "efd": "EFD",
    "dfd": "DFD",
    "edfd": "EDFD",
    "logistic_normal": "LogisticNormal",
    "basis_independent": "BasisIndependent",
    "bicompositional": "Bicompositional",
    "hybrid": "Hybrid",
    "truncated_normal": "TruncatedNormal",
    "multinomial": "Multinomial",
    "dm": "DM",
    "fdm": "FDM",
    "efdm": "EFDM",
    "dfdm": "DFDM",
    "edfdm": "EDFDM",
    "hybrid_multinomial": "HybridMultinomial",
    "logistic_normal_multinomial": "LogisticNormalMultinomial",
}
NAMES = tuple(_RECORDS)


def record_named(name: str) -> type[Record]:
    if not isinstance(name, str):
        raise TypeError(
            f"A model is given by its name, such as 'fd', not as {type(name).__name__}."
        )
    if name.lower() not in _RECORDS:
        raise ValueError(f"There is no model named {name!r}. The models are: {', '.join(NAMES)}.")
    return getattr(import_module(f"{__package__}._{name.lower()}"), _RECORDS[name.lower()])
