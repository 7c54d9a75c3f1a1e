"""Tables of means and intervals from draws."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex._common.arguments import probability
from pymc_simplex._help.public import public


@public
def intervals(draws: xr.DataArray, prob: float = 0.95) -> pd.DataFrame:
    """The mean, standard deviation and equal-tailed interval of each element, over its draws.

    Parameters
    ----------
    draws : DataArray
        Anything with a ``draw`` dimension, and perhaps ``chain``: a prediction, a property of a
        fit or a variable of its posterior.

    Returns
    -------
    DataFrame
        The ``mean``, ``sd``, ``lower`` and ``upper`` of each element.

    Examples
    --------
    >>> import xarray as xr
    >>> pms.intervals(xr.DataArray(np.linspace(0, 1, 101), dims="draw", name="u"), 0.9).round(2)
       mean    sd  lower  upper
    u   0.5  0.29   0.05   0.95
    """
    if "draw" not in getattr(draws, "dims", ()):
        raise ValueError("intervals takes an xarray.DataArray with a dimension named 'draw'.")
    sampled = [dim for dim in ("chain", "draw") if dim in draws.dims]
    ordered = draws.transpose(*sampled, ...)
    dims = ordered.dims[len(sampled) :]
    labels = [ordered.get_index(dim) for dim in dims] or [pd.Index([draws.name])]
    index = pd.MultiIndex.from_product(labels) if len(labels) > 1 else labels[0]
    return interval_table(ordered.to_numpy().reshape(-1, len(index)), index, prob)


def interval_table(
    columns: np.ndarray, index: pd.Index, prob: float, weights: np.ndarray | None = None
) -> pd.DataFrame:
    """The same for an array of (draws, quantities), whose draws may have weights."""
    columns, tail = np.asarray(columns, float), (1 - probability("prob", prob)) / 2
    method = {} if weights is None else {"weights": weights, "method": "inverted_cdf"}
    lower, upper = np.quantile(columns, [tail, 1 - tail], axis=0, **method)  # type: ignore[call-overload]
    mean = np.average(columns, 0, weights)
    sd = np.sqrt(np.average((columns - mean) ** 2, 0, weights))
    return pd.DataFrame({"mean": mean, "sd": sd, "lower": lower, "upper": upper}, index)
