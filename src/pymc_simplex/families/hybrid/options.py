"""Which of the hybrid model's parameters the user holds fixed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd


def fixed_parameters(parts: Sequence[str], beta: Any, b: Any, diagonal: Any) -> np.ndarray:
    """The natural parameters, with NaN for each that is to be estimated."""
    if not isinstance(diagonal, bool | np.bool_):
        raise TypeError(f"diagonal must be True or False, not {diagonal!r}.")
    size = len(parts) - 1
    pairs = np.full(size * (size - 1) // 2, 0.0 if diagonal else np.nan)
    powers = _for_each("beta", beta, parts, "each part")
    if (powers <= -1).any():
        raise ValueError(f"beta must be above -1, or the density has no finite integral: {beta}.")
    slopes = _for_each("b", b, parts[:-1], "each part but the last")
    return np.concatenate([np.full(size, np.nan), pairs, slopes, powers])


def _for_each(name: str, given: Any, parts: Sequence[str], meaning: str) -> np.ndarray:
    if given is None:
        return np.full(len(parts), np.nan)
    named = isinstance(given, Mapping | pd.Series) and set(given.keys()) == set(parts)
    try:
        values = np.asarray([given[part] for part in parts] if named else given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in ((), (len(parts),)) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be one finite number, or one for {meaning} ({', '.join(parts)}), "
            f"not {given!r}."
        )
    return np.broadcast_to(values, len(parts))
