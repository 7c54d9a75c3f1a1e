"""What checks and figures need of a ``Fit``, which they may not import."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex._common.arguments import Seed
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

_T = TypeVar("_T")
Check = Callable[[Record, Values, np.random.Generator, bool], _T]
"""Of a record and its draws, with a generator and whether to show progress."""


class Fitted(Protocol):
    @property
    def _record(self) -> Record: ...

    @property
    def _draws(self) -> Values: ...

    def predict(self, *arguments: Any, **options: Any) -> xr.DataArray: ...

    def _checked_by(self, check: Check[_T], random_seed: Seed, progressbar: bool) -> _T: ...


def as_columns(record: Record, draws: Values, names: list[str]) -> tuple[np.ndarray, pd.Index]:
    """The named variables' elements, (draws, quantities), and their labels."""
    flat = [draws[name].reshape(len(draws[name]), -1) for name in names]
    labels = [label for name in names for label in record.element_labels(name)]
    return np.concatenate(flat, 1, dtype=float), pd.Index(labels, name="quantity")
