"""The observed variable of a table that no plain distribution describes: gaps, or free clusters.

``pm.CustomDist`` would serve, but PyMC keeps each of those for good, and the table with it.
"""

from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable

from pymc_simplex.data.table import Table


class Owner(Protocol):
    table: Table

    def table_logp(self, x: Tensor, *parameters: Tensor) -> Tensor: ...

    def draw_table(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray: ...


class TableRV(RandomVariable):
    name = "table"
    _print_name = ("Table", r"\operatorname{Table}")
    __props__ = (*RandomVariable.__props__, "owner")

    def __init__(self, owner: Owner, **properties: Any) -> None:
        self.owner = owner
        super().__init__(**properties)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        return self.owner.draw_table(rng, *arguments[:-1])


@_logprob.register(TableRV)
def _logp(op: TableRV, values: Any, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    return op.owner.table_logp(values[0], *parameters)


@_support_point.register(TableRV)
def _own_table(op: TableRV, *_: Any) -> Tensor:
    return pt.as_tensor(op.owner.table.values)
