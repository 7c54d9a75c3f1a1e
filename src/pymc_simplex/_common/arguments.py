"""Checks of the plain arguments that many calls share."""

from numbers import Integral
from typing import Any

import numpy as np

Seed = int | np.random.Generator | None


def whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least or (most is not None and int(value) > most):
        allowed = f"at least {least:,}" if most is None else f"between {least:,} and {most:,}"
        raise ValueError(f"{name} must be {allowed}, not {value}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def recorded(random_seed: Seed) -> int:
    """A seed that can be stored: the user's own number, or a fresh one."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**63))
    return whole("random_seed", random_seed, 0)
