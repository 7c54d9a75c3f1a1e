"""What the distributions share that hold another one inside."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.tensor.random.op import RandomVariable

from pymc_simplex.distributions import rules


class WrapperRV(RandomVariable):
    """Its parameters are its own, followed by those of the operation ``inner``."""

    __props__ = (*RandomVariable.__props__, "inner")

    def __init__(self, inner: Any, **properties: Any) -> None:
        self.inner = inner
        super().__init__(**properties)

    @property
    def n_parts(self) -> int:
        return int(self.output_sig[0])

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *parameters, size = arguments
        if size is None:
            size = self.batch_shape(parameters)
        return rules.draw(self, rng, tuple(size), *parameters)

    def batch_shape(self, parameters: Sequence[np.ndarray]) -> tuple[int, ...]:
        pairs = zip(parameters, self.ndims_params, strict=True)
        return np.broadcast_shapes(*(each.shape[: each.ndim - core] for each, core in pairs))


def signature_of(cores: Sequence[int], n_parts: int) -> str:
    """For parameters with so many axes of their own. No axis is tied to another's length."""
    axes = (",".join(f"a{place}_{axis}" for axis in range(n)) for place, n in enumerate(cores))
    return f"{','.join(f'({each})' for each in axes)}->({n_parts})"
