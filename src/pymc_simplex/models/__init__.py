"""Model builders: each takes a table and returns a plain ``pm.Model`` with the papers' priors.

``pms.fit`` takes the same names. ``help(pms.models.fd)`` gives a model's priors and options.

"""

from functools import cache

from pymc_simplex import registry
from pymc_simplex.models import arguments, lookup

__all__ = list(registry.NAMES)
__doc__ = f"{__doc__}{registry.LISTING}"


@cache
def __getattr__(name: str) -> arguments.BuilderFunction:
    if name not in registry.NAMES:
        raise AttributeError(
            f"There is no model named {name!r}. Choose from: {', '.join(__all__)}."
        )
    return arguments.builder_of(lookup.family_of(name))


def __dir__() -> list[str]:
    return __all__
