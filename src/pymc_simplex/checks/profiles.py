"""What sets each cluster of a mixture apart."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex.checks.fitted import at_most
from pymc_simplex.checks.intervals import intervals
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record

_MAX_DRAWS = 400


def cluster_profiles(record: Record, draws: Values, prob: float) -> pd.DataFrame:
    if len(record.clusters) < 2:
        raise ValueError(
            "This fit has one cluster. Fit with clusters=2 or more, or a flexible model such as "
            '"efd".'
        )
    draws = at_most(draws, _MAX_DRAWS)
    law = record.properties(draws, average=True)
    means, weights = law.cluster_means().transpose("draw", "cluster", "part"), law.cluster_weights()
    if record.weighting:
        weights = weights.copy(data=record.cluster_sizes(draws))
    # Summed and not subtracted from the whole, which would lose all digits beside a large cluster.
    is_other = xr.DataArray(1 - np.eye(len(record.clusters)), dims=("cluster", "other"))
    weighted = (weights * means).rename(cluster="other").drop_vars("other")
    others = xr.dot(is_other, weighted, dim="other").assign_coords(cluster=means["cluster"])
    others = others / others.sum("part")
    ratios = intervals(np.log(means / others).transpose(*means.dims), prob)
    columns = {"weight": weights, "share": means, "elsewhere": others}
    table = pd.DataFrame(
        {
            name: each.mean("draw")
            .broadcast_like(means[0])
            .transpose("cluster", "part")
            .values.ravel()
            for name, each in columns.items()
        },
        ratios.index,
    )
    table = table.assign(log_ratio=ratios["mean"], lower=ratios["lower"], upper=ratios["upper"])
    return table.assign(distinct=(table["lower"] > 0) | (table["upper"] < 0))
