"""What sets each cluster of a mixture apart."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_simplex._common.blocks import blocks
from pymc_simplex._common.remedies import argument
from pymc_simplex.distributions import rules
from pymc_simplex.modelling.clusters.labels import cluster_sizes
from pymc_simplex.modelling.draws import at_most, n_draws, some
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.registry import FLEXIBLE
from pymc_simplex.results.intervals import intervals

_MAX_DRAWS = 400


def average_cluster_means(record: Record, draws: Values) -> np.ndarray:
    """At average covariates, or over the rows of a hand-written model: (draws, clusters, parts)."""
    model = record.at(Rows.average())
    rows = record.table.n_rows if record.spec is None else 1
    pieces = blocks(n_draws(draws), rows * len(record.clusters) * record.table.n_parts)
    return np.concatenate(
        [model.applied(rules.cluster_means, some(draws, at)).mean(1) for at in pieces]
    )


def cluster_profiles(record: Record, draws: Values, prob: float) -> pd.DataFrame:
    if len(record.clusters) < 2:
        raise ValueError(
            "This fit has one cluster. Fit with "
            + argument(clusters=2)
            + " or more, or a flexible model such as "
            f"{FLEXIBLE['counts' if record.kind == 'counts' else 'proportions']!r}."
        )
    draws = at_most(draws, _MAX_DRAWS)
    labels = {"cluster": list(record.clusters), "part": list(record.table.parts)}
    means = xr.DataArray(average_cluster_means(record, draws), labels, ("draw", *labels))
    weights = xr.DataArray(cluster_sizes(record, draws), means[..., 0].coords, means.dims[:2])
    weights = weights.drop_vars("part")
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
