"""Model builders: each takes a table and returns a plain ``pm.Model`` with the papers' priors."""

from functools import cache

from pymc_simplex.modelling import binding
from pymc_simplex.models import registry

__all__ = list(registry.NAMES)


@cache
def __getattr__(name: str) -> binding.BuilderFunction:
    if name not in registry.NAMES:
        raise AttributeError(
            f"There is no model named {name!r}. Choose from: {', '.join(__all__)}."
        )
    return binding.builder_of(registry.builder_named(name))


def __dir__() -> list[str]:
    return __all__
