"""The family that a user's ``model`` argument stands for."""

from dataclasses import replace
from functools import wraps
from importlib import import_module
from typing import Any

from pymc_simplex.modelling.family import Family, is_built_in
from pymc_simplex.registry import MODULES, NAMES


def family_of(model: str | Family) -> Family:
    if isinstance(model, Family):
        return model if is_built_in(model) else _with_own_distributions(model)
    if not isinstance(model, str):
        raise TypeError(
            f"A model is given by its name, such as {NAMES[1]!r}, or as a pms.Family, and not as "
            f"{type(model).__name__}."
        )
    if model.lower() not in MODULES:
        raise ValueError(f"There is no model named {model!r}. The models are: {', '.join(NAMES)}.")
    families = import_module(f"pymc_simplex.families.{MODULES[model.lower()]}").FAMILIES
    return next(each for each in families if each.name == model.lower())


def _with_own_distributions(family: Family) -> Family:
    """Where it gives one of PyMC's distributions that we have too, ours has the further rules."""
    from pymc_simplex.families.flexible.distributions import equivalent_of

    given = family.likelihood

    @wraps(given)
    def likelihood(*arguments: Any, **options: Any) -> Any:
        return equivalent_of(given(*arguments, **options))

    return replace(family, likelihood=likelihood)
